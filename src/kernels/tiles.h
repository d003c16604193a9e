#pragma once

// The loop that scores tiles of codes for several queries at once. See loops.h for how it is
// shared.
//
// With `Words` a register of 32-bit lanes, an instruction set `Isa` also provides:
//   add_pairs(sums, a, b) -> sums, plus in each lane the products of two signed 16-bit values
//   add_nibbles(partial, a, for_a, b, for_b) -> partial, plus in each lane the products of the four
//       nibbles of `a` and of `b`, a byte each, with signed bytes
//   widen(partial) -> sums, for a partial that has been added to no more than kRowsPerPartial times

#include <cstddef>
#include <cstdint>

#include "kernels/kernels.h"

// NOLINTBEGIN(modernize-avoid-c-arrays): see the note at the top of kernels.h.
namespace vecmend::loops {

/// So many rows add at most 16 * 15 * 128 to a 16-bit lane.
constexpr std::size_t kRowsPerPartial = 4;

/// The sums of one tile with each query, which stay in registers as far as they fit.
template <class Isa>
class TileSums {
 public:
  using Words = typename Isa::Words;
  static constexpr std::size_t kParts = kTileCodes / Isa::kFloats;

  [[gnu::always_inline]] TileSums(const std::uint8_t* tile, const CodeQuery* queries)
      : tile_(tile), queries_(queries) {}

  /// Comes first, since it weighs all that has been summed.
  [[gnu::always_inline]] void add_nibbles(const CodeLayout& layout) {
    for (std::size_t at = 0; at < layout.stride - layout.nibble_offset; at += 4 * kRowsPerPartial) {
      Words partials[kTileQueries * kParts] = {};
#pragma GCC unroll 1
      for (std::size_t byte = at; byte < at + 4 * kRowsPerPartial; byte += 4) {
        const std::size_t axis = at / 64 * 64 + byte;
        each([&](std::size_t query, std::size_t part, std::size_t cell) {
          const Words both = row(layout.nibble_offset + byte, part);
          const std::int8_t* narrow = queries_[query].narrow + axis;
          partials[cell] = Isa::add_nibbles(partials[cell], both & 0x0f0f0f0fU, spread(narrow),
                                            (both >> 4) & 0x0f0f0f0fU, spread(narrow + 64));
        });
      }
      each([&](std::size_t, std::size_t, std::size_t cell) {
        sums_[cell] += Isa::widen(partials[cell]);
      });
    }
    if (layout.stride == layout.nibble_offset) return;
    each([&](std::size_t query, std::size_t, std::size_t cell) {
      sums_[cell] *= static_cast<std::uint32_t>(queries_[query].narrow_weight);
    });
  }

  [[gnu::always_inline]] void add_bytes(const CodeLayout& layout) {
    for (std::size_t byte = 0; byte < layout.scanned_bytes; byte += 4) {
      each([&](std::size_t query, std::size_t part, std::size_t cell) {
        const Words four = row(byte, part);
        const auto even = reinterpret_cast<Words>(reinterpret_cast<Shorts>(four << 8) >> 8);
        const auto odd = reinterpret_cast<Words>(reinterpret_cast<Shorts>(four) >> 8);
        const std::int16_t* wide = queries_[query].wide + byte;
        sums_[cell] =
            Isa::add_pairs(Isa::add_pairs(sums_[cell], even, spread(wide)), odd, spread(wide + 2));
      });
    }
  }

  [[gnu::always_inline]] void write(const CodeLayout& layout, float* costs, std::size_t stride) {
    using Floats = typename Isa::Floats;
    using Signed = decltype(Isa::zero() < 0.0F);
    const std::size_t trailer = layout.nibble_offset - sizeof(CodeTrailer);
    each([&](std::size_t number, std::size_t part, std::size_t cell) {
      const CodeQuery& query = queries_[number];
      const auto sum =
          reinterpret_cast<Signed>(sums_[cell] + static_cast<std::uint32_t>(query.offset));
      const Floats cost = reinterpret_cast<Floats>(row(trailer + 4 + 4 * query.bias, part)) +
                          reinterpret_cast<Floats>(row(trailer, part)) *
                              (query.scale * __builtin_convertvector(sum, Floats));
      __builtin_memcpy(costs + number * stride + part * Isa::kFloats, &cost, sizeof cost);
    });
  }

 private:
  using Shorts = typename Isa::Shorts;

  template <class Visit>
  [[gnu::always_inline]] static void each(Visit visit) {
#pragma GCC unroll 16
    for (std::size_t cell = 0; cell < kTileQueries * kParts; ++cell)
      visit(cell / kParts, cell % kParts, cell);
  }

  /// The four bytes that begin at `byte` of each code in one part of the tile.
  [[nodiscard, gnu::always_inline]] Words row(std::size_t byte, std::size_t part) const {
    Words loaded;
    __builtin_memcpy(&loaded, tile_ + byte * kTileCodes + part * sizeof loaded, sizeof loaded);
    return loaded;
  }

  [[gnu::always_inline]] static Words spread(const void* four_bytes) {
    std::uint32_t word = 0;
    __builtin_memcpy(&word, four_bytes, sizeof word);
    return Words{} + word;
  }

  const std::uint8_t* tile_;
  const CodeQuery* queries_;
  Words sums_[kTileQueries * kParts] = {};
};

template <class Isa>
[[gnu::flatten]] void score_tiles(const CodeLayout& layout, const std::uint8_t* tiles,
                                  std::size_t tile_count, const CodeQuery* queries, float* costs) {
  const CodeLayout own_layout = layout;  // copies, which no store to the results can alias
  CodeQuery own_queries[kTileQueries];
  for (std::size_t i = 0; i < kTileQueries; ++i) own_queries[i] = queries[i];
  for (std::size_t tile = 0; tile < tile_count; ++tile) {
    TileSums<Isa> sums(tiles + tile * kTileCodes * own_layout.stride, own_queries);
    sums.add_nibbles(own_layout);
    sums.add_bytes(own_layout);
    sums.write(own_layout, costs + tile * kTileCodes, tile_count * kTileCodes);
  }
}

}  // namespace vecmend::loops
// NOLINTEND(modernize-avoid-c-arrays)
