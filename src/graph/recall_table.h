#pragma once

#include <array>
#include <cstddef>
#include <optional>
#include <vector>

#include "graph/familiarity.h"

namespace vecmend {

/// A search for a recall among this many vectors, or fewer, is exhaustive.
inline constexpr std::size_t kFewestToWalk = 500;

/// The recall that witnesses got at each of a ladder of patiences, for a few values of k.
struct RecallTable {
  static constexpr std::array<std::size_t, 3> kSizes{1, 10, 100};
  static constexpr std::size_t kMostRungs = 36;
  /// Measuring stops once recall is this high: there are too few witnesses to see further.
  static constexpr float kCeiling = 0.997F;

  static double patience_at(std::size_t rung);
  /// How far the ladder may go. A fixed top would leave a large index to scan for a recall that a
  /// walk over a small part of it delivers.
  static std::size_t rungs_for(std::size_t index_size);

  /// For each of kSizes, the recall at the first few rungs; never decreasing.
  std::array<std::vector<float>, kSizes.size()> recalls;
  Familiarity familiarity{};
  /// How many vectors the index held then.
  std::size_t index_size = 0;

  [[nodiscard]] bool empty() const { return recalls[0].empty(); }

  /// The patience that delivers this recall, or nothing if none is known to.
  [[nodiscard]] std::optional<std::size_t> patience_for(std::size_t k, double recall,
                                                        std::size_t size_now) const;
};

/// The same for searches that begin with cells.
struct CellTable {
  /// Its familiarity is not used.
  RecallTable efforts;
  /// For each of its sizes, the least recall at which those searches cost less than a plain walk.
  /// It is above one if there is none.
  std::array<float, RecallTable::kSizes.size()> cheaper_from{};

  /// Whether cells are not known to be the dearer way.
  [[nodiscard]] bool favours_cells(std::size_t k, double recall) const;
};

}  // namespace vecmend
