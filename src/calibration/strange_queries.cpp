#include "calibration/strange_queries.h"

#include <algorithm>
#include <cmath>
#include <limits>
#include <vector>

#include "search/budgets.h"
#include "search/settling.h"
#include "search/signs.h"
#include "storage/arithmetic.h"
#include "support/lease.h"

namespace vecmend {
namespace {

enum class Kind : std::uint8_t {
  kStored,    ///< Hidden from its own search.
  kBlend,     ///< Halfway between two stored vectors, and so often between two clusters.
  kOpposite,  ///< A stored vector, mirrored.
  kNoise,     ///< A direction that owes nothing to the data.
};
constexpr std::size_t kKinds = 4;
constexpr std::size_t kTrialsPerKind = 80;
/// Taking the worst kind holds some recall back already, so one standard error more is enough.
constexpr double kErrorsBelowMean = 1;
/// A trial that has not settled in this many nodes shows nothing, and would hold a write up.
constexpr std::size_t kLongestTrial = 100'000;
/// The middle of this many vectors is as good as that of all.
constexpr std::size_t kSampled = 256;

/// For the work meter: trying one rule on one trial.
constexpr WorkUnits kCostOfJudging = 40;

// The rules that are tried: each late share, with each length from this one up, doubling, for the
// queries that are more remote than each of these shares of the stored vectors.
constexpr std::array kLateShares{0.5F,  0.42F, 0.35F, 0.29F, 0.24F, 0.2F,
                                 0.16F, 0.13F, 0.1F,  0.07F, 0.05F, 0.03F};
constexpr std::size_t kShortestRemoteLength = 500;
constexpr std::array kNearShares{0.0, 0.5, 0.75, 0.95};

/// One trial's walk: each reading, with the recall then for each of the table's sizes.
struct Step {
  SettlingReading reading;
  std::array<double, SettlingTable::kSizes.size()> recalls{};
};
struct Course {
  std::vector<Step> steps;
  /// Whether it had found everything at its last step. If not, it ends in a scan, which does.
  bool complete = false;
};

class QueryMaker {
 public:
  /// Under L2 queries are made around the middle of the data, and otherwise around the origin.
  QueryMaker(const Census& census, Random& random)
      : census_(census), space_(census.snapshot().space), random_(random), centre_(space_.dim) {
    for (std::size_t drawn = 0; drawn < kSampled && space_.metric == Metric::kL2; ++drawn) {
      const std::vector<float> vector = read(draw());
      for (std::size_t i = 0; i < space_.dim; ++i) centre_[i] += double{vector[i]} / kSampled;
    }
  }

  void make(Kind kind, Trial& trial) {
    const Node node = draw();
    std::vector<float> query = read(node);
    if (kind == Kind::kStored && !census_.snapshot().is_start(node)) trial.self = node;
    const std::vector<float> other = read(draw());
    double squares = 0;
    for (std::size_t i = 0; i < space_.dim; ++i)
      squares += (query[i] - centre_[i]) * (query[i] - centre_[i]);
    const double deviation = std::sqrt(squares / static_cast<double>(space_.dim));
    for (std::size_t i = 0; i < space_.dim; ++i) {
      if (kind == Kind::kBlend) query[i] = query[i] / 2 + other[i] / 2;
      if (kind == Kind::kOpposite) query[i] = saturate(2 * centre_[i] - query[i]);
      if (kind == Kind::kNoise) query[i] = saturate(centre_[i] + deviation * random_.normal());
    }
    if (space_.metric == Metric::kCosine) normalise(query);
    trial.probe.aim(space_, query);
  }

 private:
  Node draw() { return census_.nodes()[random_.below(census_.nodes().size())]; }
  [[nodiscard]] std::vector<float> read(Node node) const { return space_.read({&node, 1}); }

  const Census& census_;
  const Space& space_;
  Random& random_;
  std::vector<double> centre_;
};

/// A thorough rerank finds whatever the walk has seen. Only a tie at the k-th place needs a real
/// one.
double recall_so_far(const Census& census, Trial& trial, const Walk& walk, std::size_t k) {
  const std::span<const Hit> truth = std::span(trial.truth).first(std::min(k, trial.truth.size()));
  if (truth.size() < 2 || truth.back().cost == truth[truth.size() - 2].cost)
    return census.recall(trial, walk, k);
  const auto seen = std::ranges::count_if(truth, [&](Hit hit) { return walk.has_seen(hit.node); });
  return static_cast<double>(seen) / static_cast<double>(truth.size());
}

/// One walk shows what every rule would do, since a stricter one only goes on for longer.
Course try_settling(const Census& census, Trial& trial, const Effort& effort) {
  Course course;
  const Lease<Walk> walk;
  const auto stops = [&](const SettlingReading& reading) {
    Step& step = course.steps.emplace_back(Step{reading});
    for (std::size_t i = 0; i < step.recalls.size(); ++i)
      step.recalls[i] = recall_so_far(census, trial, *walk, SettlingTable::kSizes[i]);
    course.complete =
        std::ranges::min(step.recalls) == 1 && reading.late_share <= kLateShares.back();
    return course.complete;
  };
  census.with_graph_for(trial, [&](const UnawareGraph& graph, auto admit) {
    Lease<SettlingWalk>()->run(*walk, census.snapshot(), graph, trial.probe, effort,
                               SettlingTable::kSizes.front(), admit, stops, trial.self);
  });
  return course;
}

struct Verdict {
  SettlingRule rule;
  /// The mean logarithm of the walks' lengths, so that the few longest do not decide.
  double cost = 0;
};

/// The trials' kinds take turns.
Verdict judge(SettlingRule rule, std::span<const Course> courses, std::size_t size,
              std::size_t budget) {
  double worst = 1;
  double cost = 0;
  std::array<double, kTrialsPerKind> recalls{};
  for (std::size_t kind = 0; kind < kKinds; ++kind) {
    for (std::size_t i = 0; i < kTrialsPerKind; ++i) {
      const Course& course = courses[i * kKinds + kind];
      const auto stop = std::ranges::find_if(
          course.steps, [&](const Step& step) { return rule.is_met(step.reading); });
      const bool stops = stop != course.steps.end();
      recalls[i] = stops ? stop->recalls[size] : 1;
      const std::size_t length = stops             ? stop->reading.length
                                 : course.complete ? rule.remote_length
                                                   : 2 * budget;
      cost += std::log(static_cast<float>(length));
    }
    const MeanRecall got(recalls);
    worst = std::min(worst, got.mean - kErrorsBelowMean * got.error);
  }
  charge(courses.size() * kCostOfJudging);
  rule.recall = static_cast<float>(std::max(0.0, worst));
  return {rule, cost};
}

std::vector<SettlingRule> rules_to_try(std::span<const Trial> trials, std::size_t budget) {
  std::vector<float> stored;
  for (std::size_t i = 0; i < trials.size(); i += kKinds) {
    const std::vector<Hit>& truth = trials[i].truth;
    if (!truth.empty()) stored.push_back(remoteness(trials[i].probe, truth.front().cost));
  }
  std::ranges::sort(stored);
  std::vector<SettlingRule> rules;
  for (const float late_share : kLateShares) {
    rules.push_back({late_share, std::numeric_limits<float>::max()});
    // The last length is beyond the budget, and so sends every remote query to a scan.
    for (std::size_t length = kShortestRemoteLength; length <= 2 * budget && !stored.empty();
         length *= 2) {
      for (const double share : kNearShares) {
        const auto place = static_cast<std::size_t>(share * static_cast<double>(stored.size()));
        rules.push_back({late_share,
                         share > 0 ? stored[place] : std::numeric_limits<float>::lowest(),
                         static_cast<std::uint32_t>(length)});
      }
    }
  }
  return rules;
}

/// Those that no cheaper one matches.
std::vector<SettlingRule> best_rules(std::vector<Verdict> verdicts) {
  std::ranges::stable_sort(verdicts, {}, &Verdict::cost);
  std::vector<SettlingRule> best;
  for (const Verdict& verdict : verdicts) {
    if (best.empty() || verdict.rule.recall > best.back().recall) best.push_back(verdict.rule);
  }
  return best;
}

}  // namespace

Job calibrate_settling(Slice& slice, const Census& census, Random& random, SettlingTable& table) {
  table = SettlingTable();
  table.index_size = census.size();
  // The index may grow by half before it is measured again, and its searches walk that much
  // further.
  Effort effort = Effort::watching(SettlingTable::watched_for(SettlingTable::kSizes.front()));
  const Budgets alone(census.snapshot().space, false);
  const std::size_t budget = alone.settling(census.size());
  effort.budget = std::min(kLongestTrial, budget + budget / 2);
  if (census.nodes().empty() ||
      !alone.is_worth_settling(static_cast<double>(effort.watched), effort.budget))
    co_return;

  std::vector<Trial> trials(kKinds * kTrialsPerKind);
  QueryMaker maker(census, random);
  co_await slice.in_order(
      trials.size(), [&](std::size_t i) { maker.make(static_cast<Kind>(i % kKinds), trials[i]); });
  co_await census.find_truth(slice, trials, SettlingTable::kSizes.back());
  std::vector<Course> courses(trials.size());
  co_await slice.for_each(trials.size(), kCalibrating, [&](std::size_t i) {
    courses[i] = try_settling(census, trials[i], effort);
  });
  const std::vector<SettlingRule> rules = rules_to_try(trials, effort.budget);
  for (std::size_t size = 0; size < table.rules.size(); ++size) {
    std::vector<Verdict> verdicts(rules.size());
    co_await slice.in_order(rules.size(), [&](std::size_t i) {
      verdicts[i] = judge(rules[i], courses, size, effort.budget);
    });
    table.rules[size] = best_rules(std::move(verdicts));
  }
}

}  // namespace vecmend
