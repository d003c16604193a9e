#include "storage/scalar_quantizer.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>
#include <cstring>
#include <functional>
#include <limits>

#include "storage/arithmetic.h"

namespace vecmend {
namespace {

constexpr float kLargestStep = 255;
/// A vector is stretched by no more than this to keep its length.
constexpr float kMostStretched = 2;

using Levels = std::array<std::int32_t, kLevelBlock>;

void pack(const Levels& levels, std::size_t bits, std::byte* out) {
  std::uint64_t pending = 0;
  std::size_t held = 0;
  for (const std::int32_t level : levels) {
    pending |= std::uint64_t{static_cast<std::uint32_t>(level) & ((1U << bits) - 1)} << held;
    held += bits;
    if (held < 32) continue;
    std::memcpy(out, &pending, 4);
    out += 4;
    pending >>= 32;
    held -= 32;
  }
}

}  // namespace

ScalarQuantizer::ScalarQuantizer(Metric metric, std::span<const float> mean, std::size_t bits)
    : keeps_length_(metric != Metric::kL2),
      dim_(mean.size()),
      bits_(bits),
      mean_(round_up(dim_, kLevelBlock)) {
  std::ranges::transform(mean, mean_.begin(), [](float value) {
    return std::clamp(value, -kLargestMean, kLargestMean);
  });
}

ScalarQuantizer::Factors ScalarQuantizer::factors_of(const std::byte* row) const {
  Factors factors{};
  std::memcpy(&factors, row + factors_at(), sizeof factors);
  return factors;
}

void ScalarQuantizer::encode(const float* vector, std::byte* row) const {
  std::vector<float> values(mean_.size());
  std::ranges::transform(std::span(vector, dim_), mean_, values.begin(), std::minus());
  const auto top = static_cast<float>((1 << (bits_ - 1)) - 1);
  Factors factors{
      std::max(max_magnitude(values) / (top * kLargestStep), std::numeric_limits<float>::min()), 1};
  for (std::size_t block = 0; block < blocks(); ++block) {
    const std::span<const float> own(&values[block * kLevelBlock], kLevelBlock);
    const float steps =
        std::clamp(std::ceil(max_magnitude(own) / top / factors.scale), 1.0F, kLargestStep);
    Levels levels;
    std::ranges::transform(own, levels.begin(), [step = steps * factors.scale](float value) {
      return round_small(value / step);
    });
    pack(levels, bits_, row + block * kLevelBlock / 8 * bits_);
    row[steps_at() + block] = static_cast<std::byte>(static_cast<std::uint8_t>(steps));
  }
  std::memcpy(row + factors_at(), &factors, sizeof factors);
  if (!keeps_length_) return;

  decode(row, values.data());
  const double squared = -exact_cost(Metric::kInnerProduct, values.data(), values.data(), dim_);
  const double wanted = -exact_cost(Metric::kInnerProduct, vector, vector, dim_);
  const float stretch =
      squared > 0 ? std::min(kMostStretched, saturate(std::sqrt(wanted / squared))) : 1;
  factors = {factors.scale * stretch, stretch};
  std::memcpy(row + factors_at(), &factors, sizeof factors);
}

void ScalarQuantizer::decode(const std::byte* row, float* vector) const {
  const auto* bytes = reinterpret_cast<const std::uint8_t*>(row);
  const Factors factors = factors_of(row);
  const auto unpack = [&](std::size_t first, std::size_t count, float* out) {
    kernels().unpack_levels(
        {bytes + first * kLevelBlock / 8 * bits_, bits_, bytes + steps_at() + first, factors.scale,
         &mean_[first * kLevelBlock], factors.of_mean},
        count, out);
  };
  const std::size_t whole = dim_ / kLevelBlock;
  unpack(0, whole, vector);
  if (whole == blocks()) return;
  std::array<float, kLevelBlock> last{};
  unpack(whole, 1, last.data());
  std::copy_n(last.begin(), dim_ % kLevelBlock, vector + whole * kLevelBlock);
}

void ScalarQuantizer::widen(const ScalarQuantizer& narrower, const std::byte* from,
                            std::byte* row) const {
  constexpr std::array<float, kLevelBlock> kZeros{};
  constexpr std::uint8_t kOne = 1;
  for (std::size_t block = 0; block < blocks(); ++block) {
    const std::byte* first = from + block * kLevelBlock / 8 * narrower.bits_;
    std::array<float, kLevelBlock> whole_numbers{};
    kernels().unpack_levels(
        {reinterpret_cast<const std::uint8_t*>(first), narrower.bits_, &kOne, 1, kZeros.data(), 0},
        1, whole_numbers.data());
    Levels levels;
    std::ranges::transform(whole_numbers, levels.begin(), round_small);
    pack(levels, bits_, row + block * kLevelBlock / 8 * bits_);
  }
  std::copy(from + narrower.steps_at(), from + narrower.row_bytes(), row + steps_at());
}

bool ScalarQuantizer::is_sound(const std::byte* row) const {
  const Factors factors = factors_of(row);
  return factors.scale >= 0 && std::isfinite(factors.scale * kLargestStep) &&
         factors.of_mean >= 0 && factors.of_mean <= kMostStretched;
}

}  // namespace vecmend
