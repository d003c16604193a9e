#pragma once

#include <bit>
#include <cmath>
#include <cstdint>

namespace vecmend {

inline constexpr float kMaxHalf = 65504;

/// IEEE 754 binary16 to binary32.
inline float widen_half(std::uint16_t half) {
  const std::uint32_t bits = (half & 0x7fffU) << 13;
  const bool finite = (half & 0x7c00U) != 0x7c00U;
  const float magnitude =
      finite ? std::bit_cast<float>(bits) * 0x1p112F : std::bit_cast<float>(bits | 0x7f800000U);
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
