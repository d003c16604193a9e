#pragma once

// What a write does that replaces most vectors, as after their model has been trained again.

#include <cstddef>
#include <memory>

#include "collection/plan.h"

namespace vecmend {

/// How far replaced vectors have moved. The index's log of queries, and all that was fitted to it,
/// only slows searches down once they lie in another space.
class Drift {
 public:
  /// `vectors` has one for each row that the write fills.
  [[nodiscard]] Drift after(const View& view, const PlannedWrite& planned,
                            VectorsView vectors) const;

  /// Whether enough of so many records have been replaced to judge by.
  [[nodiscard]] bool is_telling(std::size_t size) const { return 2 * replaced_ > size; }
  [[nodiscard]] bool has_left_the_log() const { return moved_ > kMostMoved * spread_; }

 private:
  static constexpr double kMostMoved = 0.25;

  std::size_t replaced_ = 0;
  /// Sums of squared distances from each old vector: to the new one, and to any other old one.
  double moved_ = 0;
  double spread_ = 0;
};

/// Whether a new index would cost less than adding these vectors and sweeping the old ones out.
bool wants_new_index(const View& view, const PlannedWrite& planned);

/// An index of the vectors that the write brings and of those that it keeps.
std::shared_ptr<Index> build_new_index(const View& view, const PlannedWrite& planned,
                                       VectorsView vectors, bool keeps_log,
                                       const WorkOptions& work);

}  // namespace vecmend
