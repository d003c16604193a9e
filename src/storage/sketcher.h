#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "kernels/kernels.h"
#include "platform/buffer.h"

namespace vecmend {

struct SketchQuery {
  CodeQuery code;
  /// The standard deviation of a cost's error, for a sketch whose scale is one.
  float noise = 0;

  LineVector<float> weighted;
  LineVector<std::int8_t> weights;
};

/// Makes sketches, and the queries that score them. Immutable.
///
/// A sketch is a far shorter code, mostly of one cache line, with two bits for each leading axis.
/// Its scale is chosen so that its error is at right angles to the vector, as in RaBitQ (Gao and
/// Long, 2024). So it does not underrate the vectors that lie along the query, which are the ones
/// that matter.
class Sketcher {
 public:
  /// The share of a Gaussian's variance that two bits lose.
  static constexpr float kLoss = 0.1188F;

  /// How many axes fit in this many cache lines.
  static std::size_t axes_in(std::size_t lines);

  Sketcher(std::size_t lines, std::span<const float> deviations);

  /// The stride is zero if there are no sketches.
  [[nodiscard]] const CodeLayout& layout() const { return layout_; }

  /// `like` is the trailer of the vector's code.
  void encode(std::span<const float> coordinates, const CodeTrailer& like,
              std::uint8_t* sketch) const;

  /// A cost is a bias, less `factor` times the product of `on_axes` with the coordinates.
  void prepare(std::span<const float> on_axes, double factor, SketchQuery& out) const;

 private:
  CodeLayout layout_;
  std::vector<float> inverse_deviations_;
  std::vector<float> steps_;   // for the axes that have bits
  std::vector<float> losses_;  // the variance of each axis's error
};

}  // namespace vecmend
