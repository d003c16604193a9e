#pragma once

// The loop that scores blocks of bits by looking up tables in registers, as fast scan does (André,
// Kermarrec and Le Scouarnec, 2015). See loops.h for how it is shared.
//
// With `Halves` a register of unsigned 16-bit lanes, an instruction set `Isa` also provides:
//   look_up(tables, indexes) -> for each byte of `indexes`, which is below 16, that byte of the 16
//       in `tables` among which it lies
//   fold(a, b, out) writes 16 floats: the sum of the runs of eight lanes of `a`, then that of `b`

#include <cstddef>
#include <cstdint>

#include "kernels/kernels.h"

// NOLINTBEGIN(modernize-avoid-c-arrays): see the note at the top of kernels.h.
namespace vecmend::loops {

/// Blocks lie apart, so each is asked for this many turns before its own.
constexpr std::size_t kBitBlocksAhead = 6;

/// The sums of the entries with even bytes, and of those with odd ones.
template <class Isa>
class BitSums {
 public:
  using Halves = typename Isa::Halves;

  /// Takes in the rows of kBitAxesStep axes. Bytes are summed as pairs, since none can overflow.
  [[gnu::always_inline]] void add(const std::uint8_t* rows, const std::uint8_t* low_tables,
                                  const std::uint8_t* high_tables) {
    constexpr std::size_t kBytes = kBitAxesStep / 8 * kBitBlock;
    constexpr std::size_t kRun = kBytes < 4 * sizeof(Halves) ? kBytes : 4 * sizeof(Halves);
#pragma GCC unroll 2
    for (std::size_t first = 0; first < kBytes; first += kRun) {
      Halves pairs = {};
#pragma GCC unroll 4
      for (std::size_t at = first; at < first + kRun; at += sizeof(Halves)) {
        const Halves both = load(rows + at);
        pairs += Isa::look_up(load(low_tables + at), both & 0x0f0f) +
                 Isa::look_up(load(high_tables + at), (both >> 4) & 0x0f0f);
      }
      all_ += pairs;
      odd_ += pairs >> 8;
    }
  }

  [[nodiscard, gnu::always_inline]] Halves even() const {
    return all_ - (odd_ << 8);
  }
  [[nodiscard, gnu::always_inline]] Halves odd() const {
    return odd_;
  }

 private:
  [[gnu::always_inline]] static Halves load(const std::uint8_t* bytes) {
    Halves loaded;
    __builtin_memcpy(&loaded, bytes, sizeof loaded);
    return loaded;
  }

  Halves all_ = {};
  Halves odd_ = {};
};

template <class Isa>
[[gnu::flatten]] void score_bits(const std::uint8_t* const* blocks, const float* bases,
                                 std::size_t count, const BitQuery& query, float* costs) {
  using Floats = typename Isa::Floats;
  using Words = typename Isa::Words;
  constexpr std::size_t kStep = kBitAxesStep / 8 * kBitBlock;
  const BitQuery own = query;  // a copy, which no store to the results can alias
  const std::size_t bytes = own.axes / 8 * kBitBlock;
  for (std::size_t i = 1; i < count && i < kBitBlocksAhead; ++i) {
    for (std::size_t at = 0; at <= bytes; at += 64) __builtin_prefetch(blocks[i] + at);
  }
  for (std::size_t i = 0; i < count; ++i, costs += kBitBlock) {
    const std::uint8_t* block = blocks[i];
    const std::uint8_t* later = blocks[i + kBitBlocksAhead < count ? i + kBitBlocksAhead : i];
    BitSums<Isa> sums;
    for (std::size_t at = 0; at < bytes; at += kStep) {
      __builtin_prefetch(later + at);
      __builtin_prefetch(later + at + 64);
      sums.add(block + at, own.tables + at, own.tables + bytes + at);
    }
    __builtin_prefetch(later + bytes);
    Floats totals[kBitBlock / Isa::kFloats];
    Isa::fold(sums.even(), sums.odd(), totals);
#pragma GCC unroll 4
    for (std::size_t part = 0; part < kBitBlock / Isa::kFloats; ++part) {
      Words words;
      __builtin_memcpy(&words, block + bytes + part * sizeof words, sizeof words);
      const Floats cost =
          reinterpret_cast<Floats>(words) + bases[i] +
          reinterpret_cast<Floats>(words << 16) * (own.offset + own.scale * totals[part]);
      __builtin_memcpy(costs + part * Isa::kFloats, &cost, sizeof cost);
    }
  }
}

}  // namespace vecmend::loops
// NOLINTEND(modernize-avoid-c-arrays)
