#include "upkeep/policy.h"

#include <algorithm>

#include "graph/recall_table.h"

namespace vecmend {
namespace {

/// Removed vectors slow searches down by about their share, so they are swept at one in this many.
constexpr std::size_t kSweepRatio = 20;

/// Closing gaps copies the index, and later adds fill them anyway. So it waits until only one slot
/// in this many is used, or if it was asked for, until one in this many is free.
constexpr std::size_t kSparseRatio = 4;
constexpr std::size_t kAskedGapRatio = 8;

/// The data has drifted once this many vectors, and one in this many more, are encoded badly.
constexpr std::uint64_t kFewestMisfits = 16;
constexpr std::uint64_t kMisfitRatio = 50;
/// Uneven data always has a few misfits, so they must also be one in this many of what is new.
constexpr std::uint64_t kNewMisfitRatio = 4;

/// Codes follow the log each time it triples. Fewer new queries say too little, and with the most
/// a long-lived index still follows its traffic.
constexpr std::uint64_t kFewestQueriesToRefit = 200;
constexpr std::uint64_t kMostQueriesToRefit = 100'000;

/// Recall is measured again when one vector in this many has changed. Extra edges know nothing of
/// new vectors, so recall on logged queries is the quicker to drift.
constexpr std::uint64_t kChangeRatioWithLog = 20;
constexpr std::uint64_t kChangeRatioWithoutLog = 3;
/// And when the log has grown by this share, of a size that is taken to lie within these bounds.
constexpr double kLogGrowth = 0.25;
constexpr double kLogGrowthWhileLearning = 1;
constexpr std::uint64_t kSmallestLog = 100;
constexpr std::uint64_t kLargestLog = 50'000;

/// With fewer vectors, an index that is to keep only codes keeps its vectors, to refit them from.
constexpr std::size_t kFewestForCodesAlone = 4096;

bool can_fit(const UpkeepFacts& facts, std::size_t incoming) {
  return facts.fewest_to_fit > 0 && facts.live + incoming >= facts.fewest_to_fit;
}

}  // namespace

bool vectors_outgrew_codes(const UpkeepFacts& facts, std::size_t incoming) {
  const UpkeepCounters& counters = facts.counters;
  const bool doubled =
      counters.added_since_fit >= std::min<std::uint64_t>(counters.size_at_fit, 2 * facts.live);
  const bool drifted =
      counters.misfits_since_fit > kFewestMisfits + counters.size_at_fit / kMisfitRatio &&
      counters.misfits_since_fit * kNewMisfitRatio > counters.added_since_fit;
  return can_fit(facts, incoming) && (doubled || drifted);
}

bool log_outgrew_codes(const UpkeepFacts& facts) {
  const UpkeepCounters& counters = facts.counters;
  return can_fit(facts, 0) &&
         counters.queries_seen - counters.queries_at_fit >=
             std::clamp(2 * counters.queries_at_fit, kFewestQueriesToRefit, kMostQueriesToRefit);
}

bool sweep_is_due(const UpkeepFacts& facts) {
  return facts.removed * kSweepRatio > facts.live;
}

bool closing_gaps_is_due(const UpkeepFacts& facts, bool asked) {
  if (asked) return facts.live + facts.vacant < facts.extent - facts.extent / kAskedGapRatio;
  return facts.live + facts.marked + facts.removed < facts.extent / kSparseRatio;
}

bool calibration_is_due(const UpkeepFacts& facts) {
  const UpkeepCounters& counters = facts.counters;
  const std::uint64_t ratio =
      facts.calibrated_on_queries ? kChangeRatioWithLog : kChangeRatioWithoutLog;
  const auto known =
      static_cast<double>(std::clamp(counters.queries_at_calibration, kSmallestLog, kLargestLog));
  const auto fresh = static_cast<double>(counters.queries_seen - counters.queries_at_calibration);
  return facts.live > kFewestToWalk &&
         (counters.changes_since_calibration * ratio > facts.live ||
          fresh > (facts.learning ? kLogGrowthWhileLearning : kLogGrowth) * known);
}

bool dropping_vectors_is_due(const UpkeepFacts& facts) {
  return facts.may_drop_vectors && facts.live >= kFewestForCodesAlone;
}

}  // namespace vecmend
