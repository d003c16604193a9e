#include "storage/sketcher.h"

#include <algorithm>
#include <array>
#include <cmath>

#include "platform/buffer.h"
#include "storage/arithmetic.h"

namespace vecmend {
namespace {

/// A step of this many standard deviations gives four levels their least error on a Gaussian.
constexpr float kSketchStep = 0.9957F;
constexpr float kSketchMiddle = 1.5F;

/// The axes fill one field of every byte at a time, in this order. The kernels count an odd field
/// four times, so the leading axes get those.
constexpr std::array<std::size_t, kSketchFields> kFieldOrder{1, 3, 0, 2};

/// A vector that lies mostly on axes with no bits would have a wild scale, and is given this many
/// times its spread. Its scores are then so unsure that it is never ruled out.
constexpr float kWildestScale = 64;
/// Keeps the squares of coordinates finite.
constexpr float kMostDeviations = 1e15F;

std::int32_t worth_of(std::size_t field) {
  return field % 2 == 0 ? 1 : 4;
}

}  // namespace

std::size_t Sketcher::axes_in(std::size_t lines) {
  return lines == 0 ? 0 : kSketchFields * (lines * kCacheLine - sizeof(CodeTrailer));
}

Sketcher::Sketcher(std::size_t lines, std::span<const float> deviations) {
  layout_.nibble_offset = layout_.stride = static_cast<std::uint32_t>(lines * kCacheLine);
  for (const float deviation : deviations) {
    const bool has_bits = steps_.size() < axes_in(lines);
    if (has_bits) steps_.push_back(kSketchStep * deviation);
    inverse_deviations_.push_back(1 / deviation);
    losses_.push_back((has_bits ? kLoss : 1) * deviation * deviation);
  }
}

void Sketcher::encode(std::span<const float> coordinates, const CodeTrailer& like,
                      std::uint8_t* sketch) const {
  const std::size_t width = layout_.stride - sizeof(CodeTrailer);
  std::vector<float> values(coordinates.size());
  for (std::size_t i = 0; i < values.size(); ++i)
    values[i] =
        std::clamp(coordinates[i] * inverse_deviations_[i], -kMostDeviations, kMostDeviations);
  const float spread = std::sqrt(kernels().dot(values.data(), values.data(), values.size()) /
                                 static_cast<float>(values.size()));
  const float to_steps = spread > 1e-15F ? 1 / (spread * kSketchStep) : 0;

  std::fill_n(sketch, width, 0);
  for (std::size_t first = 0; first < steps_.size(); first += width) {
    const std::size_t shift = 2 * kFieldOrder[first / width];
    for (std::size_t i = first, end = std::min(steps_.size(), first + width); i < end; ++i) {
      const std::int32_t level =
          std::clamp(round_small(values[i] * to_steps + kSketchMiddle), 0, 3);
      sketch[i - first] |= static_cast<std::uint8_t>(level << shift);
      values[i] = (static_cast<float>(level) - kSketchMiddle) * steps_[i];
    }
  }

  const auto dot = [&](const float* other, std::size_t count) {
    return -exact_cost(Metric::kInnerProduct, coordinates.data(), other, count);
  };
  const double along = dot(values.data(), steps_.size());
  const double whole = dot(coordinates.data(), coordinates.size());
  const double wildest = double{kWildestScale} * spread;
  CodeTrailer& trailer = *reinterpret_cast<CodeTrailer*>(sketch + width) = like;
  trailer.scale = static_cast<float>(whole < along * wildest ? whole / along : wildest);
}

void Sketcher::prepare(std::span<const float> on_axes, double factor, SketchQuery& out) const {
  const std::size_t stride = layout_.stride;
  const std::size_t width = stride - sizeof(CodeTrailer);
  out.weighted.resize(std::max(kSketchFields * width, on_axes.size()));
  float* weighted = out.weighted.data();
  std::ranges::transform(on_axes, losses_, weighted, std::multiplies());
  out.noise = saturate(factor * std::sqrt(-exact_cost(Metric::kInnerProduct, weighted,
                                                      on_axes.data(), on_axes.size())));

  std::ranges::transform(on_axes, steps_, weighted, std::multiplies());
  std::fill(weighted + steps_.size(), weighted + kSketchFields * width, 0.0F);
  float quantum = 1e-30F;
  for (std::size_t run = 0; run < kSketchFields; ++run) {
    quantum = std::max(quantum, max_magnitude({weighted + run * width, width}) /
                                    static_cast<float>(127 * worth_of(kFieldOrder[run])));
  }
  out.weights.assign(kSketchFields * stride, 0);
  std::int32_t total = 0;
  for (std::size_t run = 0; run < kSketchFields; ++run) {
    const std::int32_t worth = worth_of(kFieldOrder[run]);
    const float to_weight = 1 / (quantum * static_cast<float>(worth));
    std::int8_t* weights = &out.weights[kFieldOrder[run] * stride];
    const float* wanted = weighted + run * width;
    std::int32_t sum = 0;
    for (std::size_t i = 0; i < width; ++i) {
      const std::int32_t weight = round_small(wanted[i] * to_weight);
      weights[i] = static_cast<std::int8_t>(weight);
      sum += weight;
    }
    total += worth * sum;
  }
  out.code = {
      .narrow = out.weights.data(), .offset = -3 * total / 2, .scale = -saturate(factor * quantum)};
}

}  // namespace vecmend
