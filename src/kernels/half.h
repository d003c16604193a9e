#pragma once

#include <bit>
#include <cmath>
#include <cstdint>

namespace vecmend {

inline constexpr float kMaxHalf = 65504;

/// IEEE 754 binary16 to binary32.
inline float widen_half(std::uint16_t half) {
  const std::uint32_t bits = (half & 0x7fffU) << 13;
  const unsigned exponent = half & 0x7c00U;
  // No step may pass through a subnormal float, which a program can tell the CPU to read as zero.
  const float magnitude =
      exponent == 0 ? static_cast<float>(half & 0x3ffU) * 0x1p-24F
                    : std::bit_cast<float>(bits + ((exponent == 0x7c00U ? 224U : 112U) << 23));
  return (half & 0x8000U) != 0 ? -magnitude : magnitude;
}

/// The nearest binary16, ties to even. The value must be no larger than kMaxHalf in magnitude.
inline std::uint16_t narrow_to_half(float value) {
  const float magnitude = std::fabs(value);
  std::uint32_t bits = 0;
  if (magnitude < 0x1p-14F) {
    bits = static_cast<std::uint32_t>(std::nearbyint(magnitude * 0x1p24F));
  } else {
    bits = std::bit_cast<std::uint32_t>(magnitude) - (112U << 23);
    bits = (bits + 0xfffU + ((bits >> 13) & 1U)) >> 13;
  }
  return static_cast<std::uint16_t>(bits | (std::signbit(value) ? 0x8000U : 0U));
}

}  // namespace vecmend
