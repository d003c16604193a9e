#include "calibration/trials.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <utility>

#include "scan/scan.h"
#include "scan/tile_scan.h"
#include "state/state.h"
#include "storage/arithmetic.h"

namespace vecmend {
namespace {

constexpr std::size_t kFewestWitnesses = 12;
/// Of each kind. Those that lie far from the data are the dearest, and differ least.
constexpr std::array<std::size_t, kTrialKinds> kTrialsOfKind{1000, 200, 200, 200, 96,
                                                             96,   160, 160, 300};
/// A trial of a shortlist costs little, and tends to find all or nothing, so there are more.
constexpr std::size_t kMoreWithShortlists = 4;
/// Under L2 a query is harder the farther out it lies, so plain noise is this many times as long as
/// a stored vector.
constexpr double kRemoteNoise = 3;
/// A witness is moved by this share of the difference between two others.
constexpr double kMove = 0.5;
/// The middle of this many vectors is as good as that of all.
constexpr std::size_t kSampledForMiddle = 256;

/// Makes queries around the middle of the data under L2, and otherwise around the origin.
class QueryMaker {
 public:
  QueryMaker(const Snapshot& snapshot, const Trials& trials, Random& random)
      : snapshot_(snapshot), trials_(trials), random_(random), middle_(snapshot.space.dim) {
    for (std::size_t drawn = 0; drawn < kSampledForMiddle && snapshot.space.metric == Metric::kL2;
         ++drawn)
      mix(middle_, stored(draw()), 1.0F / static_cast<float>(drawn + 1));
  }

  std::vector<float> make(Trials::Facts& facts) {
    const Node node = draw();
    const bool is_logged = trials_.witnesses > 0 &&
                           (facts.kind >= TrialKind::kNoisy || facts.kind == TrialKind::kOpposite);
    std::vector<float> query = is_logged ? witness() : stored(node);
    switch (facts.kind) {
      case TrialKind::kBlend:
      case TrialKind::kCrowd:
        for (int parts = 2; parts <= (facts.kind == TrialKind::kBlend ? 2 : 4); ++parts)
          mix(query, stored(draw()), 1.0F / static_cast<float>(parts));
        break;
      case TrialKind::kOpposite:
        mix(query, middle_, 2);
        break;
      case TrialKind::kNoise:
        query = with_noise(middle_, query, kRemoteNoise);
        break;
      case TrialKind::kNoisy:
        query = with_noise(query, query, 1);
        break;
      case TrialKind::kWitnessBlend:
        mix(query, witness(), 0.5F);
        break;
      case TrialKind::kMovedWitness:
        for (const double step : {kMove, -kMove}) {
          std::ranges::transform(query, witness(), query.begin(), [step](float value, float other) {
            return saturate(value + step * other);
          });
        }
        break;
      default:
        if (!snapshot_.is_start(node)) facts.self = node;
    }
    if (snapshot_.space.metric == Metric::kCosine) normalise(query);
    return query;
  }

 private:
  static void mix(std::vector<float>& values, std::span<const float> others, double share) {
    for (std::size_t i = 0; i < values.size(); ++i)
      values[i] = saturate((1 - share) * values[i] + share * others[i]);
  }

  /// The noise is `times` as long as `like` is far from the middle.
  std::vector<float> with_noise(std::vector<float> values, std::span<const float> like,
                                double times) {
    const double deviation =
        times * std::sqrt(exact_cost(Metric::kL2, like.data(), middle_.data(), like.size()) /
                          static_cast<double>(like.size()));
    for (float& value : values) value = saturate(value + deviation * random_.normal());
    return values;
  }

  Node draw() { return trials_.nodes[random_.below(trials_.nodes.size())]; }
  [[nodiscard]] std::vector<float> stored(Node node) const {
    return snapshot_.space.read({&node, 1});
  }
  std::vector<float> witness() {
    const std::span<const float> query = trials_.probes[random_.below(trials_.witnesses)].query();
    return {query.begin(), query.end()};
  }

  const Snapshot& snapshot_;
  const Trials& trials_;
  Random& random_;
  std::vector<float> middle_;
};

}  // namespace

Job Trials::draw(Slice& slice, const Snapshot& snapshot, const QueryLog& log, bool brief,
                 Random& random) {
  co_await select_slots(slice, snapshot, nodes, [&](Node node) {
    return snapshot.slots->in_graph(node) && snapshot.slots->stands_for_a_result(node);
  });
  if (nodes.empty()) co_return;
  const bool are_cheap = snapshot.shortlists && snapshot.shortlists->count() > 0;
  const auto count_of = [&](std::size_t kind) -> std::size_t {
    // Only a search that has no lists to begin from rests on the edges that were made for the log.
    if (static_cast<TrialKind>(kind) == TrialKind::kMovedWitness && (are_cheap || snapshot.cells))
      return 0;
    return kTrialsOfKind[kind] * (are_cheap && kind > 0 ? kMoreWithShortlists : 1) /
           (brief ? 2 : 1);
  };
  std::vector<std::size_t> picks;
  co_await slice.in_order(log.size(), [&](std::size_t age) {
    if (log[log.size() - 1 - age].witness && picks.size() < count_of(0))
      picks.push_back(log.size() - 1 - age);
  });
  // Neighbours in the log are often alike.
  random.keep(picks, picks.size() < kFewestWitnesses ? 0 : picks.size());
  witnesses = picks.size();
  facts.assign(witnesses, {TrialKind::kWitness});
  for (std::size_t kind = 1; kind < kTrialKinds; ++kind) {
    if (witnesses > 0 || static_cast<TrialKind>(kind) <= TrialKind::kNoisy)
      facts.insert(facts.end(), count_of(kind), {static_cast<TrialKind>(kind)});
  }
  probes.resize(facts.size());
  QueryMaker maker(snapshot, *this, random);
  co_await slice.in_order(size(), [&](std::size_t i) {
    probes[i].aim(snapshot.space,
                  i < witnesses ? log.read(std::span(picks).subspan(i, 1)) : maker.make(facts[i]));
  });
}

// Several trials meet each part of the nodes together, so that its codes are fetched once.
Job Trials::find_truth(Slice& slice, const Snapshot& snapshot) {
  constexpr std::size_t kDepth = RecallCurve::kSizes.back() + 1;
  constexpr std::size_t kTogether = 64;
  constexpr std::size_t kBlock = 256;
  constexpr WorkUnits kCostOfAPart = 3'000'000;
  std::vector<Scan> scans(size());
  for (Scan& scan : scans) scan.reset(kDepth);
  const std::size_t part_size =
      round_up(1 + kCostOfAPart / kTogether / snapshot.space.scan_cost(), kBlock);
  const std::size_t parts = (nodes.size() + part_size - 1) / part_size;
  for (std::size_t part = 0; part < parts; ++part) {
    const auto some = std::span(nodes).subspan(
        part * part_size, std::min(part_size, nodes.size() - part * part_size));
    const Stage stage(kCalibrating, part, parts);
    co_await slice.for_ranges(size(), kTogether, stage, [&](std::size_t first, std::size_t last) {
      if (snapshot.space.codes) {
        return scan_in_tiles(std::span(probes).subspan(first, last - first), some,
                             std::span(scans).subspan(first, last - first));
      }
      for (std::size_t start = 0; start < some.size(); start += kBlock) {
        for (std::size_t i = first; i < last; ++i)
          scans[i].show(probes[i], some.subspan(start, std::min(kBlock, some.size() - start)),
                        i > first);
      }
    });
  }
  co_await slice.for_each(size(), kCalibrating, [&](std::size_t i) {
    std::vector<Hit>& truth = facts[i].truth;
    const std::size_t read =
        rerank(probes[i], scans[i].finish(), kDepth, truth, {.is_thorough = true, .others = nodes})
            .read;
    facts[i].reads = read - std::min(read, kDepth);
    std::erase_if(truth, [&](Hit hit) { return hit.node == facts[i].self; });
  });
}

// A neighbour that has been removed since makes way for the next.
float Trials::recall(std::size_t trial, const Slots& slots, std::span<const Hit> hits,
                     std::size_t k) const {
  std::size_t wanted = 0;
  double last = 0;
  for (const Hit& hit : facts[trial].truth) {
    if (wanted == k) break;
    if (slots.hidden() > 0 && !slots.stands_for_a_result(hit.node)) continue;
    ++wanted;
    last = hit.cost;
  }
  if (wanted == 0) return 1;
  const auto found = static_cast<std::size_t>(
      std::ranges::count_if(hits, [last](Hit hit) { return hit.cost <= last; }));
  return static_cast<float>(std::min(found, wanted)) / static_cast<float>(wanted);
}

MeanRecall::MeanRecall(std::span<const double> recalls) {
  const auto count = static_cast<double>(recalls.size());
  double squares = 0;
  for (const double recall : recalls) {
    mean += recall;
    squares += recall * recall;
  }
  mean /= count;
  error = std::sqrt(std::max(0.0, squares / count - mean * mean) / count);
}

}  // namespace vecmend
