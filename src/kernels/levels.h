#pragma once

// The loop that unpacks a quantized vector. See loops.h for how it is shared, and bits.h for
// look_up(). Eight levels make a group of whole bytes, and an instruction set `Isa` also provides:
//   load_groups(first, bytes) -> Halves, in which each run of 16 bytes is read from the start of
//       the group that its four lanes belong to

#include <cstddef>
#include <cstdint>

#include "kernels/kernels.h"

// NOLINTBEGIN(modernize-avoid-c-arrays): see the note at the top of kernels.h.
namespace vecmend::loops {

/// For each width, and each of 16 levels: the bytes of its group that hold it, and the shift that
/// then takes it to the top of a word.
struct LevelPlaces {
  std::uint32_t bytes[17][16];
  std::uint32_t shifts[17][16];
};
constexpr LevelPlaces kLevelPlaces = [] {
  LevelPlaces places{};
  for (std::uint32_t bits = 1; bits <= 16; ++bits) {
    for (std::uint32_t level = 0; level < 16; ++level) {
      const std::uint32_t first = level % 8 * bits;
      places.bytes[bits][level] = (first / 8 * 0x01010101U + 0x03020100U) & 0x0f0f0f0fU;
      places.shifts[bits][level] = 32 - bits - first % 8;
    }
  }
  return places;
}();

template <class Isa>
void unpack_levels(const PackedLevels& packed, std::size_t blocks, float* out) {
  using Floats = typename Isa::Floats;
  using Words = typename Isa::Words;
  using Halves = typename Isa::Halves;
  using Signed = decltype(Isa::zero() < 0.0F);
  constexpr std::size_t kParts = Isa::kFloats < 8 ? 2 : 1;
  const PackedLevels own = packed;  // a copy, which no store to the results can alias
  Halves bytes[kParts];
  Words shifts[kParts];
  __builtin_memcpy(bytes, kLevelPlaces.bytes[own.bits], sizeof bytes);
  __builtin_memcpy(shifts, kLevelPlaces.shifts[own.bits], sizeof shifts);
  const Signed down = Signed{} + static_cast<std::int32_t>(32 - own.bits);
  const Floats largest = __FLT_MAX__ - Isa::zero();
  for (std::size_t block = 0; block < blocks; ++block) {
    const Floats step = static_cast<float>(own.steps[block]) * own.scale - Isa::zero();
#pragma GCC unroll 16
    for (std::size_t part = 0; part < kLevelBlock / Isa::kFloats; ++part) {
      const std::size_t at = block * kLevelBlock + part * Isa::kFloats;
      const auto words = reinterpret_cast<Words>(Isa::look_up(
          Isa::load_groups(own.levels + at / 8 * own.bits, own.bits), bytes[part % kParts]));
      const Signed levels = reinterpret_cast<Signed>(words << shifts[part % kParts]) >> down;
      Floats values = Isa::multiply_add(__builtin_convertvector(levels, Floats), step,
                                        Isa::load(own.means + at) * own.mean_factor);
      values = values < largest ? values : largest;
      values = values > -largest ? values : -largest;
      __builtin_memcpy(out + at, &values, sizeof values);
    }
  }
}

}  // namespace vecmend::loops
// NOLINTEND(modernize-avoid-c-arrays)
