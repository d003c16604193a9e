#pragma once

#include <cstddef>
#include <span>
#include <vector>

#include "kernels/kernels.h"
#include "platform/buffer.h"
#include "vecmend/vectors.h"

namespace vecmend {

/// Rounds each value of a vector to a few bits, for quantized storage. Immutable.
///
/// A row holds the vector's difference from the mean as PackedLevels: the levels, a byte for each
/// block's step, and then two floats, the scale and the mean's factor. The steps are the row's own,
/// so nothing is ever clipped, and no row depends on any that came before it.
class ScalarQuantizer {
 public:
  static constexpr std::size_t kFewestBits = 7;
  static constexpr std::size_t kMostBits = 16;
  /// Keeps a mean times its factor finite.
  static constexpr float kLargestMean = 1e30F;

  ScalarQuantizer(Metric metric, std::span<const float> mean, std::size_t bits);

  [[nodiscard]] std::size_t bits() const { return bits_; }
  [[nodiscard]] std::span<const float> mean() const { return {mean_.data(), dim_}; }
  [[nodiscard]] std::size_t row_bytes() const { return factors_at() + sizeof(Factors); }

  /// Unless the metric is L2, the vector keeps its length. Near copies would otherwise be ranked by
  /// the errors in their lengths.
  void encode(const float* vector, std::byte* row) const;
  void decode(const std::byte* row, float* vector) const;
  /// Writes a row that decodes just as one of `narrower` does, which has the same mean.
  void widen(const ScalarQuantizer& narrower, const std::byte* from, std::byte* row) const;

  /// Whether a row that was read from a file decodes to finite values.
  [[nodiscard]] bool is_sound(const std::byte* row) const;

 private:
  struct Factors {
    float scale;
    float of_mean;
  };

  [[nodiscard]] std::size_t blocks() const { return mean_.size() / kLevelBlock; }
  [[nodiscard]] std::size_t steps_at() const { return mean_.size() / 8 * bits_; }
  [[nodiscard]] std::size_t factors_at() const { return steps_at() + blocks(); }
  [[nodiscard]] Factors factors_of(const std::byte* row) const;

  bool keeps_length_;
  std::size_t dim_;
  std::size_t bits_;
  LineVector<float> mean_;  // with zeros to the end of a block
};

}  // namespace vecmend
