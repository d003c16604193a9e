#include "collection/save_policy.h"

#include <algorithm>

namespace vecmend {
namespace {

using std::chrono_literals::operator""s;

/// Fewer changes cost an opening little to apply again, and a reader little to search.
constexpr std::size_t kFewestChanges = 100;
constexpr std::size_t kRecordsPerChange = 1000;
constexpr std::size_t kRecordsPerLearned = 2000;

/// A load is saved each time it has tripled, so its saves come to 1.5 times the last of them.
constexpr std::size_t kGrowthPerSave = 2;
constexpr std::size_t kFewestInALoad = 20'000;
constexpr std::uint64_t kFewestBytesInALoad = std::uint64_t{256} << 20;

/// The records are rewritten once the journal has one in this many, or a byte for this many of
/// theirs.
constexpr std::size_t kRecordsPerJournalled = 50;
constexpr std::uint64_t kBytesPerJournalled = 4;

constexpr double kBytesSavedPerSecond = 200e6;

/// A few queries are not worth saving a large index for.
bool has_learned(const SaveFacts& facts) {
  return facts.learned > std::min(kFewestChanges, facts.size / kRecordsPerLearned);
}

std::size_t changes_to_save(const SaveFacts& facts) {
  return std::max(facts.unsaved, rewrites_records(facts) ? facts.journal_records : 0);
}

}  // namespace

bool rewrites_records(const SaveFacts& facts) {
  return facts.journal_records > 0 &&
         (facts.journal_records * kRecordsPerJournalled >= facts.size ||
          facts.journal_bytes * kBytesPerJournalled >= facts.database_bytes);
}

std::optional<Seconds> time_until_save(const SaveFacts& facts) {
  const std::size_t changes = changes_to_save(facts);
  const std::uint64_t saved_bytes = facts.database_bytes + facts.vector_bytes;
  if (changes >= std::max(kFewestInALoad, kGrowthPerSave * facts.size_in_database) ||
      facts.journal_bytes >= std::max(kFewestBytesInALoad, kGrowthPerSave * saved_bytes))
    return 0s;
  const Seconds cost = std::max(
      facts.last_save_took,
      Seconds(static_cast<double>(saved_bytes + facts.journal_bytes) / kBytesSavedPerSecond));
  // Steady change, or learning, may spend a hundredth of the time on saves; with readers, a tenth.
  const Seconds steadily = std::max<Seconds>(300s, 100 * cost) - facts.since_save;
  if (changes < std::max(kFewestChanges, facts.size / kRecordsPerChange))
    return has_learned(facts) ? std::optional(steadily) : std::nullopt;
  const Seconds for_readers = std::max<Seconds>(1s, 10 * cost) - facts.since_save;
  const Seconds once_quiet = std::max<Seconds>({1s, 2 * cost, 3 * facts.usual_pause}) - facts.idle;
  return std::min(once_quiet, facts.has_readers ? for_readers : steadily);
}

bool saves_on_closing(const SaveFacts& facts) {
  return has_learned(facts) || changes_to_save(facts) >= kFewestChanges;
}

}  // namespace vecmend
