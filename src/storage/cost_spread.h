#pragma once

#include <cstddef>
#include <span>
#include <utility>
#include <vector>

#include "storage/probe.h"
#include "storage/slots.h"

namespace vecmend {

/// The mean and the standard deviation of one query's quick costs, over all the stored vectors.
/// The deviation is zero if they are unknown.
struct Background {
  float mean = 0;
  float deviation = 0;
};

/// Gives any query's background in one pass over its values. Immutable.
///
/// A quick cost is a vector's bias, less the product of the query with its coordinates. Those are
/// taken to be uncorrelated, as they are on principal axes, and the bias is regressed on them.
class CostSpread {
 public:
  CostSpread() = default;
  /// Measures it on a sample of the live vectors.
  CostSpread(const Space& space, const Slots& slots);
  explicit CostSpread(std::vector<float> values) : values_(std::move(values)) {}

  /// The coordinates' means, and their deviations. Then for each Anchor, the bias's slope on each
  /// coordinate, its mean, and the variance that the slopes leave.
  [[nodiscard]] std::span<const float> values() const { return values_; }
  static std::size_t values_for(const Space& space);

  [[nodiscard]] Background background_of(const Probe& probe) const;

 private:
  std::vector<float> values_;
};

}  // namespace vecmend
