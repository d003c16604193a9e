#pragma once

// The loops that compare codes with each other, as rows of 16-bit words. See loops.h for how they
// are shared, and tiles.h for add_pairs().

#include <cstddef>
#include <cstdint>

#include "kernels/kernels.h"

namespace vecmend::loops {

template <class Isa>
void unpack_words(const CodeLayout& layout, const std::uint8_t* __restrict code,
                  const float* __restrict steps, float factor, std::int16_t* __restrict out) {
  const auto word = [factor](float level, float step) {
    return static_cast<std::int16_t>(static_cast<std::int32_t>(level * (step * factor)));
  };
  const std::size_t bytes = layout.nibble_offset;
  for (std::size_t first = 0; first < bytes; first += 64, code += 64, steps += 64, out += 64) {
    for (std::size_t i = 0; i < 64; ++i) out[i] = word(static_cast<std::int8_t>(code[i]), steps[i]);
  }
  for (std::size_t first = bytes, end = layout.stride; first < end;
       first += 64, code += 64, steps += 128, out += 128) {
    for (std::size_t i = 0; i < 64; ++i) {
      const std::int32_t both = code[i];
      out[i] = word(static_cast<float>(both & 15) - 7.5F, steps[i]);
      out[64 + i] = word(static_cast<float>(both >> 4) - 7.5F, steps[64 + i]);
    }
  }
}

template <class Isa>
float squared_l2_words(const std::int16_t* a, const std::int16_t* b, std::size_t count) {
  using Shorts = typename Isa::Shorts;
  using Words = typename Isa::Words;
  using Signed = decltype(Isa::zero() < 0.0F);
  constexpr std::size_t kStep = 2 * Isa::kFloats;
  const auto add = [&](Words sums, std::size_t at) {
    Shorts x;
    Shorts y;
    __builtin_memcpy(&x, a + at, sizeof x);
    __builtin_memcpy(&y, b + at, sizeof y);
    const auto difference = reinterpret_cast<Words>(x - y);
    return Isa::add_pairs(sums, difference, difference);
  };
  Words even = {};
  Words odd = {};
  for (std::size_t first = 0; first < count; first += 64) {
#pragma GCC unroll 4
    for (std::size_t at = first; at < first + 64; at += 2 * kStep) {
      even = add(even, at);
      odd = add(odd, at + kStep);
    }
  }
  return Isa::total(
      __builtin_convertvector(reinterpret_cast<Signed>(even + odd), typename Isa::Floats));
}

}  // namespace vecmend::loops
