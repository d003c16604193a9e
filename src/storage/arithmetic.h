#pragma once

#include <algorithm>
#include <bit>
#include <cmath>
#include <cstdint>
#include <limits>
#include <span>

#include "vecmend/vectors.h"

namespace vecmend {

/// The largest absolute value; not finite if any value is not. Comparing bits lets it vectorise.
inline float max_magnitude(std::span<const float> values) {
  std::int32_t largest = 0;
  for (const float value : values) {
    largest = std::max(largest, std::bit_cast<std::int32_t>(value) & 0x7fffffff);
  }
  return std::bit_cast<float>(largest);
}

/// Rounds to nearest in a way that vectorises. The magnitude must be below 2^22.
inline std::int32_t round_small(float value) {
  constexpr float kShift = 0x1.8p23F;
  return std::bit_cast<std::int32_t>(value + kShift) - std::bit_cast<std::int32_t>(kShift);
}

/// Converts to float, stopping at the largest finite one.
inline float saturate(double value) {
  constexpr double kLargest = std::numeric_limits<float>::max();
  return static_cast<float>(std::clamp(value, -kLargest, kLargest));
}

/// Whether a sum of float32 products neither overflowed nor lost its digits to underflow.
inline bool in_float_range(double sum) {
  return std::isfinite(sum) && std::fabs(sum) > 1e-30;
}

/// What results are ranked by: squared L2, or minus the dot product. It is redone in double
/// precision where float32 overflows or underflows, so finite input never gives NaN.
double exact_cost(Metric metric, const float* a, const float* b, std::size_t dim);

/// The distance that users see for a cost.
[[gnu::always_inline]] inline float to_distance(Metric metric, double cost) {
  if (metric == Metric::kInnerProduct) return saturate(1 + cost);
  return saturate(std::max(0.0, metric == Metric::kL2 ? cost : 1 + cost));
}

/// Scales to unit length and returns the length it had. Zero and unit vectors stay as they are.
double normalise(std::span<float> vector);

/// Reads a row as an index with this metric stores it.
void read_for(Metric metric, VectorsView vectors, std::size_t row, std::span<float> out);

}  // namespace vecmend
