#pragma once

// When upkeep is due. These functions see only numbers, and change nothing.
//
// Each job costs in proportion to the index, and falls due after a share of the index has changed.
// So the cost for each change is constant.

#include <cstddef>

#include "state/counters.h"

namespace vecmend {

struct UpkeepFacts {
  UpkeepCounters counters{};
  // How many slots are in each state, and how many have ever been used.
  std::size_t live = 0;
  std::size_t marked = 0;
  std::size_t removed = 0;
  std::size_t vacant = 0;
  std::size_t extent = 0;

  /// The fewest vectors that codes can be fitted to; zero if this index cannot fit any.
  std::size_t fewest_to_fit = 0;
  /// Whether it has both codes and vectors, and is to keep only the codes.
  bool may_drop_vectors = false;
  bool calibrated_on_queries = false;
  /// Whether queries are coming from live traffic, which never ends.
  bool learning = false;
};

/// Whether the vectors, with `incoming` more that the counters already include, need new codes.
bool vectors_outgrew_codes(const UpkeepFacts& facts, std::size_t incoming = 0);
bool log_outgrew_codes(const UpkeepFacts& facts);

bool sweep_is_due(const UpkeepFacts& facts);
/// `asked` is for compact().
bool closing_gaps_is_due(const UpkeepFacts& facts, bool asked = false);
bool calibration_is_due(const UpkeepFacts& facts);
bool dropping_vectors_is_due(const UpkeepFacts& facts);

}  // namespace vecmend
