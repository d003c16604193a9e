#pragma once

#include <algorithm>
#include <cstdint>

#include "vecmend/vectors.h"

namespace vecmend {

/// The counters that decide when upkeep is due. They are saved. A job changes them only as it ends,
/// so one that a save or an error cuts short is still due.
struct UpkeepCounters {
  /// One more than the largest id ever added, or zero.
  std::uint64_t next_id = 0;
  std::uint64_t random_draws = 0;
  std::uint64_t queries_seen = 0;

  std::uint64_t size_at_fit = 0;
  std::uint64_t added_since_fit = 0;
  /// Of those, how many the codes suit badly.
  std::uint64_t misfits_since_fit = 0;
  std::uint64_t queries_at_fit = 0;

  std::uint64_t size_at_starts = 0;
  std::uint64_t changes_since_calibration = 0;
  std::uint64_t queries_at_calibration = 0;
  std::uint64_t learned_since_ageing = 0;
  /// Thorough replays go round the log in one order, so that no query is left out for long.
  std::uint64_t queries_replayed = 0;
  /// How many times in a row the index has been opened, and written to, with upkeep unfinished.
  std::uint64_t opened_with_upkeep_due = 0;
  /// Vectors added or removed since all were last searched for.
  std::uint64_t changes_since_self_search = 0;

  void note_id(Id id) {
    if (id >= 0) next_id = std::max(next_id, static_cast<std::uint64_t>(id) + 1);
  }
};

}  // namespace vecmend
