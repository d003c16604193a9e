#pragma once

// Which upkeep is due, and how much of it a write must do. These functions see only numbers, and
// change nothing.
//
// Each job costs in proportion to the index, and falls due after a share of the index has changed.
// So the cost for each change is constant, and a constant slice for each keeps up with it.

#include <cstddef>
#include <cstdint>
#include <optional>

#include "state/counters.h"
#include "support/work_meter.h"

namespace vecmend {

/// What a write does for each vector that it changes. A removal brings on the most upkeep, which is
/// about half of this for vectors of a few hundred dimensions.
inline constexpr WorkUnits kUpkeepSlice = 3'000'000;

/// So many new vectors that searches would have missed show that the answers have changed, however
/// small a part of the index they are. Ordinary adds bring about a third as many between
/// calibrations.
inline constexpr std::size_t kMostWantedNewcomers = 48;

enum class UpkeepJob : std::uint8_t {
  kReset,       ///< Starts an emptied index afresh.
  kFitCodec,    ///< Draws a sample, and sets a codec fitting to it in the background.
  kAdoptCodec,  ///< Encodes every vector with that codec.
  kChooseStarts,
  kSweep,
  kCloseGaps,
  kDropVectors,
  kAgeEdges,
  kSelfSearch,  ///< Searches for every vector.
  kCalibrate,
};

enum class FitProgress : std::uint8_t { kNone, kUnderWay, kReady };

struct UpkeepFacts {
  UpkeepCounters counters{};
  // How many slots are in each state, and how many have ever been used.
  std::size_t live = 0;
  std::size_t marked = 0;
  std::size_t removed = 0;
  std::size_t vacant = 0;
  std::size_t extent = 0;
  std::size_t slot_bytes = 0;

  /// The fewest vectors that codes can be fitted to; zero if this index cannot fit any.
  std::size_t fewest_to_fit = 0;
  FitProgress fit = FitProgress::kNone;
  /// Whether it has both codes and vectors, and is to keep only the codes.
  bool may_drop_vectors = false;
  bool calibrated_on_queries = false;
  std::size_t wanted_newcomers = 0;
  /// The paper profile leaves its graph as the paper has it.
  bool searches_for_itself = false;
  std::optional<UpkeepJob> last_job{};

  // Of the write in hand.
  /// Whether it finishes all upkeep, however long that takes.
  bool unlimited = false;
  bool compacting = false;
  /// The learner's horizon, if the write is the learner's.
  std::optional<std::size_t> horizon{};
};

std::optional<UpkeepJob> next_job(const UpkeepFacts& facts);

/// How much upkeep a write of this many vectors or queries does; nothing if there is no limit.
std::optional<WorkUnits> upkeep_allowance(const UpkeepFacts& facts, std::size_t changes);

/// Whether a repair for this many queries has no limit, whatever the size of the index.
bool is_large_repair(const UpkeepCounters& counters, std::size_t queries);

// A large write does these before or amid its own work, which gains from them.

/// Whether the vectors, with `incoming` more that the counters already include, need new codes.
bool vectors_outgrew_codes(const UpkeepFacts& facts, std::size_t incoming = 0);
bool log_outgrew_codes(const UpkeepFacts& facts);
bool outgrew_starts(std::size_t size, const UpkeepCounters& counters);

bool self_search_is_due(const UpkeepCounters& counters, std::size_t size);

}  // namespace vecmend
