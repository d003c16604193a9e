#include "calibration/calibrate.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>
#include <numeric>
#include <vector>

#include "calibration/curve_fit.h"
#include "search/executor.h"
#include "search/planner.h"
#include "storage/arithmetic.h"
#include "support/lease.h"

namespace vecmend {
namespace {

/// A trial cannot be cut into slices, so it walks no further than this.
constexpr std::size_t kLongestTrial = 100'000;
/// What witnesses showed outlives their log until the index has grown by one part in this many.
constexpr std::size_t kGrowthOutlived = 2;
/// Results that stand out more than this share of the usual queries' earn no further credit. A
/// tight cluster stands far out, and may be no easier to search.
constexpr double kUsualContrastShare = 0.7;
/// Nor does a query that is nearer to its shortlist's centre than this share of the witnesses.
constexpr double kNearCentreShare = 0.15;
/// A sign's usual range leaves out this share at each end, and is this many spreads wide.
/// Witnesses' signs are about Gaussian. With none, the range is to take in nearly all the made-up
/// queries.
struct Range {
  double tail;
  float spreads;
};
constexpr Range kOfWitnesses{0.1, 2.56F};
constexpr Range kOfMadeUp{0.03, 1.8F};
constexpr double kMostSpreadsToNoise = 1.8;
constexpr float kLeastSpread = 1e-3F;

/// With no witnesses, the usual queries are those that are made of stored vectors. Noise is then
/// kept only a little strange, so that it need not get the limit of queries that point away.
Familiarity familiarity_of(const Trials& trials, const CostSpread& spread) {
  std::array<std::vector<Signs>, 2> by_anchor;
  std::vector<Signs> of_noise;
  for (std::size_t i = 0; i < trials.size(); ++i) {
    const Probe& probe = trials.probes[i];
    const TrialKind kind = trials.facts[i].kind;
    if (trials.witnesses > 0 ? i >= trials.witnesses : kind == TrialKind::kOpposite) continue;
    (kind == TrialKind::kNoise ? of_noise : by_anchor[static_cast<std::size_t>(probe.anchor())])
        .push_back(signs_of(probe, spread.background_of(probe)));
  }
  const std::size_t anchor = by_anchor[0].size() >= by_anchor[1].size() ? 0 : 1;
  const Range range = trials.witnesses > 0 ? kOfWitnesses : kOfMadeUp;
  Familiarity known{.anchor = static_cast<float>(anchor)};
  for (std::size_t sign = 0; sign < known.usual.size(); ++sign) {
    const auto at = [sign](const std::vector<Signs>& all, double share) {
      std::vector<float> values(all.size());
      std::ranges::transform(all, values.begin(), [sign](Signs signs) { return signs[sign]; });
      return double{quantile(values, share)};
    };
    const double low = at(by_anchor[anchor], range.tail);
    const double high = at(by_anchor[anchor], 1 - range.tail);
    known.usual[sign] = saturate(std::midpoint(low, high));
    const double to_noise = of_noise.empty() ? 0 : std::fabs(at(of_noise, 0.5) - known.usual[sign]);
    known.inverse_spreads[sign] =
        1 / std::max({kLeastSpread, saturate((high - low) / range.spreads),
                      saturate(to_noise / kMostSpreadsToNoise)});
  }
  return known;
}

float usual_contrast_of(Trials& trials, const CostSpread& spread, std::size_t k) {
  std::vector<float> contrasts;
  for (std::size_t i = 0; i < trials.size(); ++i) {
    const Trials::Facts& facts = trials.facts[i];
    if (facts.kind != trials.usual_kind() || facts.truth.size() < k) continue;
    const Background background = spread.background_of(trials.probes[i]);
    const float contrast =
        (background.mean - trials.probes[i].score({&facts.truth[k - 1].node, 1})[0]) /
        background.deviation;
    if (std::isfinite(contrast)) contrasts.push_back(std::max(0.0F, contrast));
  }
  return quantile(contrasts, kUsualContrastShare);
}

float usual_centre_distance_of(const Trials& trials, const Shortlists* lists) {
  if (lists == nullptr || lists->count() == 0) return 0;
  std::vector<float> distances;
  for (const Probe& probe : std::span(trials.probes).first(trials.witnesses))
    distances.push_back(lists->centre_distance(probe, lists->cluster_of(probe.query())));
  return std::max(quantile(distances, kNearCentreShare), std::numeric_limits<float>::min());
}

/// Measures the curve of one kind of seeds.
class CurveMaker {
 public:
  CurveMaker(const Snapshot& snapshot, Trials& trials, Calibration& calibration, Seeds seeds)
      : snapshot_(snapshot), trials_(trials), calibration_(calibration), seeds_(seeds) {}

  Job run(Slice& slice) {
    RecallCurve curve;
    for (std::vector<Course>& courses : courses_) courses.resize(trials_.size());
    // A search for fewer than ten goes the way of one for ten. Recall varies less from query to
    // query when k is large, so half the trials will do there.
    co_await slice.for_each(trials_.size(), kCalibrating,
                            [this](std::size_t i) { rehearse(i, 0, 1); });
    co_await slice.for_each(trials_.size(), kCalibrating, [this](std::size_t i) {
      if (i % 2 == 0 || i < std::min(trials_.witnesses, kFewWitnesses)) rehearse(i, 2, 2);
    });
    for (std::vector<Course>& courses : courses_)
      std::erase_if(courses, [](const Course& course) { return course.steps.empty(); });
    if (courses_.front().empty()) co_return;
    if (seeds_ == Seeds::kCells && !snapshot_.shortlists && trials_.witnesses == 0)
      weigh_faintness();
    constexpr std::size_t kPoints = RecallCurve::kMisses.size();
    co_await slice.for_each(courses_.size() * kPoints, kCalibrating, [&](std::size_t i) {
      const std::vector<Course>& courses = courses_[i / kPoints];
      curve.limits[i / kPoints][i % kPoints] =
          courses.empty()
              ? DoubtLimits{RecallCurve::kUnreachable, RecallCurve::kUnreachable}
              : fit_limits(courses, trials_.usual_kind(), RecallCurve::kMisses[i % kPoints]);
    });
    // A few trials' first results alone say too little to loosen a limit by.
    for (std::size_t i = 0; i < kPoints && trials_.witnesses < kFewWitnesses; ++i)
      curve.limits[0][i] = curve.limits[0][i].or_stricter(curve.limits[1][i]);
    for (auto& row : curve.limits) {
      for (std::size_t i = 1; i < row.size(); ++i)
        row[i].strange = std::min(row[i].strange, row[i - 1].strange);
    }
    calibration_.curves[static_cast<std::size_t>(seeds_)] = curve;
  }

 private:
  static constexpr std::size_t kFewWitnesses = 300;

  /// Sentences and passages show 0.65 or more, and video frames about 0.45.
  static constexpr double kLeastWorthOfFaintness = 0.55;

  /// Where results that stand out are no easier to find than faint ones, counting faintness only
  /// makes the searches for faint ones run on. Their steps then count in its place.
  void weigh_faintness() {
    if (std::midpoint(worth_of_faintness(courses_[1]), worth_of_faintness(courses_[2])) >=
        kLeastWorthOfFaintness)
      return;
    calibration_.usual_contrasts.fill(-1);
    for (std::vector<Course>& courses : courses_) {
      for (Course& course : courses) {
        for (std::size_t steps = 0; Course::Step & step : course.steps)
          step.doubt += WalkDoubt::of_steps(++steps) - step.faintness;
      }
    }
  }

  /// Searches for kSizes[last], and records the recall at each of the sizes from `first` to that.
  void rehearse(std::size_t i, std::size_t first, std::size_t last) {
    const std::size_t k = RecallCurve::kSizes[last];
    Probe& probe = trials_.probes[i];
    const Slots& slots = *snapshot_.slots;
    const Background background = calibration_.spread.background_of(probe);
    const Planner planner(snapshot_, {.k = k}, slots.live());
    std::optional<Plan> plan = planner.settling(seeds_, probe, background);
    // A way that the query takes only when a better one fails is measured on half the trials.
    const bool is_spare = std::ranges::any_of(
        Planner::kOrder.begin(), std::ranges::find(Planner::kOrder, seeds_),
        [&](Seeds better) { return planner.settling(better, probe, background).has_value(); });
    if (!plan || (is_spare && i % 4 >= 2)) return;
    plan->rule.usual_contrast = calibration_.usual_contrast(k);
    plan->rule.usual_centre_distance = calibration_.usual_centre_distance;
    plan->effort.budget = std::min(plan->effort.budget, kLongestTrial);

    const Selection selection(slots, Filter(), false);
    const ExcludedIds none;
    const Admission admission{slots, selection, none};
    Rehearsal rehearsal{trials_.facts[i].self, {}};
    const Task task{.snapshot = snapshot_,
                    .probe = probe,
                    .k = k,
                    .admission = &admission,
                    .rehearsal = &rehearsal};
    const Lease<Executor> executor;
    for (std::size_t size = first; size <= last; ++size)
      courses_[size][i] = {trials_.facts[i].kind,
                           calibration_.familiarity.strangeness(probe, background)};
    rehearsal.stops = [&](float doubt) {
      executor->rank(task);
      const float faintness =
          plan->walks
              ? WalkDoubt::of_faintness(plan->rule, executor->walk().results()[k - 1].cost())
              : 0;
      float least = 1;
      for (std::size_t size = first; size <= last; ++size) {
        const float recall = trials_.recall(i, slots, executor->hits(), RecallCurve::kSizes[size]);
        courses_[size][i].steps.push_back({doubt, recall, faintness});
        least = std::min(least, recall);
      }
      return least == 1;
    };
    executor->execute(*plan, task);
  }

  const Snapshot& snapshot_;
  Trials& trials_;
  Calibration& calibration_;
  Seeds seeds_;
  std::array<std::vector<Course>, RecallCurve::kSizes.size()> courses_;
};

}  // namespace

Job calibrate(Slice& slice, const Snapshot& snapshot, const QueryLog& log, bool brief,
              Random& random, Calibration& calibration) {
  calibration.index_size = snapshot.slots->live();
  calibration.spread = CostSpread(snapshot.space, *snapshot.slots);
  Trials trials;
  co_await trials.draw(slice, snapshot, log, brief, random);
  if (trials.witnesses == 0 && snapshot.is_calibrated_on_queries()) {
    const Calibration& old = *snapshot.calibration;
    if (old.familiarity.inverse_spreads[0] > 0 && snapshot.wanted_newcomers == 0 &&
        calibration.index_size <=
            old.size_with_witnesses + old.size_with_witnesses / kGrowthOutlived) {
      calibration = old;
      co_return;
    }
  }
  if (trials.witnesses > 0) calibration.size_with_witnesses = calibration.index_size;
  calibration.familiarity = familiarity_of(trials, calibration.spread);
  co_await trials.find_truth(slice, snapshot);
  for (std::size_t i = 0; i < calibration.usual_contrasts.size(); ++i)
    calibration.usual_contrasts[i] =
        usual_contrast_of(trials, calibration.spread, RecallCurve::kSizes[i + 1]);
  calibration.usual_centre_distance = usual_centre_distance_of(trials, snapshot.shortlists.get());
  const auto usual = static_cast<float>(
      std::ranges::count(trials.facts, trials.usual_kind(), &Trials::Facts::kind));
  for (const Trials::Facts& facts : trials.facts)
    calibration.scan_reads +=
        facts.kind == trials.usual_kind() ? static_cast<float>(facts.reads) / usual : 0;
  // Cells come first, since their trials decide whether faintness counts.
  static constexpr std::array kInTurn{Seeds::kCells, Seeds::kStarts, Seeds::kShortlist};
  for (const Seeds seeds : kInTurn) {
    CurveMaker maker(snapshot, trials, calibration, seeds);
    co_await maker.run(slice);
  }
}

}  // namespace vecmend
