#include "upkeep/policy.h"

#include <algorithm>

#include "graph/calibration.h"
#include "graph/graph.h"

namespace vecmend {
namespace {

/// Where one slice for each change falls behind, a slice grows by itself again for each share of
/// the index this large that waits to be swept, up to this many times.
constexpr std::size_t kBacklogRatio = 10;
constexpr std::size_t kMostSlicesAtOnce = 3;
/// A write of one slot, or one logged query, in this many can make a job due by itself, so it does
/// all that is due.
constexpr std::size_t kLargeWriteRatio = 20;
/// Jobs are not saved half done. A program that opens the index for one small write each time would
/// start the same job for ever, so the job is finished when that has happened this many times.
constexpr std::uint64_t kMostFalseStarts = 3;

/// Removed vectors slow searches down by about their share, so they are swept at one in this many.
constexpr std::size_t kSweepRatio = 20;

/// Closing gaps copies the index, and later adds fill them anyway. So it waits until only one slot
/// in this many is used, or if it was asked for, until one in this many is free.
constexpr std::size_t kSparseRatio = 4;
constexpr std::size_t kAskedGapRatio = 8;
/// It cannot be done in slices, so a small write does it only when there is this little to copy.
constexpr std::size_t kMostBytesToCopy = std::size_t{2} << 20;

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

/// New vectors are searched for at once. Older ones are seldom buried by them, so all are searched
/// for only when one in this many has changed.
constexpr std::uint64_t kSelfSearchRatio = 2;

/// With fewer vectors, an index that is to keep only codes keeps its vectors, to refit them from.
constexpr std::size_t kFewestForCodesAlone = 4096;

bool can_fit(const UpkeepFacts& facts, std::size_t incoming) {
  return facts.fewest_to_fit > 0 && facts.live + incoming >= facts.fewest_to_fit;
}

bool sweep_is_due(const UpkeepFacts& facts) {
  return facts.compacting ? facts.removed > 0 : facts.removed * kSweepRatio > facts.live;
}

bool closing_gaps_is_due(const UpkeepFacts& facts) {
  const std::size_t used = facts.live + facts.marked + facts.removed + facts.vacant;
  if (facts.compacting) return used < facts.extent - facts.extent / kAskedGapRatio;
  return used < facts.extent / kSparseRatio &&
         (facts.unlimited || used * facts.slot_bytes <= kMostBytesToCopy);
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
          facts.wanted_newcomers >= kMostWantedNewcomers ||
          fresh > (facts.horizon ? kLogGrowthWhileLearning : kLogGrowth) * known);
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

bool is_large_repair(const UpkeepCounters& counters, std::size_t queries) {
  return queries * kLargeWriteRatio >= std::min(counters.queries_seen, kLargestLog);
}

bool outgrew_starts(std::size_t size, const UpkeepCounters& counters) {
  return size > 0 && size / 2 >= counters.size_at_starts;
}

bool self_search_is_due(const UpkeepCounters& counters, std::size_t size) {
  return size > kFewestToWalk && counters.changes_since_self_search > size / kSelfSearchRatio;
}

std::optional<UpkeepJob> next_job(const UpkeepFacts& facts) {
  const std::size_t with_ids = facts.live + facts.marked;
  if (with_ids == 0) return facts.extent > 0 ? std::optional(UpkeepJob::kReset) : std::nullopt;
  if (facts.fit == FitProgress::kReady) return UpkeepJob::kAdoptCodec;
  if (facts.fit == FitProgress::kNone &&
      (vectors_outgrew_codes(facts) || log_outgrew_codes(facts))) {
    return UpkeepJob::kFitCodec;
  }
  if (outgrew_starts(with_ids + facts.removed, facts.counters)) return UpkeepJob::kChooseStarts;
  // Calibration comes last, since every other job changes what it measures. But it is not made to
  // wait for one sweep after another.
  const bool calibrates = calibration_is_due(facts);
  if (sweep_is_due(facts) &&
      !(calibrates && facts.last_job == UpkeepJob::kSweep && !facts.unlimited))
    return UpkeepJob::kSweep;
  if (closing_gaps_is_due(facts)) return UpkeepJob::kCloseGaps;
  if (facts.may_drop_vectors && facts.live >= kFewestForCodesAlone &&
      facts.fit == FitProgress::kNone) {
    return UpkeepJob::kDropVectors;
  }
  if (facts.horizon &&
      facts.counters.learned_since_ageing > *facts.horizon / (EdgeTag::kMaxAge + 1)) {
    return UpkeepJob::kAgeEdges;
  }
  if (facts.searches_for_itself && self_search_is_due(facts.counters, facts.live)) {
    return UpkeepJob::kSelfSearch;
  }
  return calibrates ? std::optional(UpkeepJob::kCalibrate) : std::nullopt;
}

std::optional<WorkUnits> upkeep_allowance(const UpkeepFacts& facts, std::size_t changes) {
  if (changes >= (facts.extent + kLargeWriteRatio - 1) / kLargeWriteRatio ||
      facts.counters.opened_with_upkeep_due >= kMostFalseStarts) {
    return std::nullopt;
  }
  const std::size_t backlog = facts.removed * kBacklogRatio / (facts.live + 1);
  return changes * kUpkeepSlice * std::clamp<std::size_t>(backlog, 1, kMostSlicesAtOnce);
}

}  // namespace vecmend
