#pragma once

// The loops that every instruction set shares, written against a small set of vector operations.
// They are templates over a type with internal linkage, so each file gets copies of its own.
//
// An instruction set `Isa` provides:
//   Floats, kFloats, zero(), load(p), multiply_add(a, b, sum), total(v)
//   above(v, limit) -> a bit for each lane that is above the limit
//   wide_sums(four rows of signed bytes, words, count) -> Sums4, for a count of 32 or a multiple
//   code_sums(layout, query, four codes) -> Sums4, the sums of CodeQuery without the offset
//   sketch_sums(layout, query, four sketches) -> Sums4, likewise

#include <cstddef>
#include <cstdint>

#include "kernels/kernels.h"

// NOLINTBEGIN(modernize-avoid-c-arrays): see the note at the top of kernels.h.
namespace vecmend::loops {

using Sums4 = std::uint32_t __attribute__((vector_size(16)));

/// The most floats that a vector register holds, and a run of masks that is zero for that long.
constexpr std::size_t kMostFloats = 16;
constexpr std::int32_t kMasks[2 * kMostFloats] = {0,  0,  0,  0,  0,  0,  0,  0,  0,  0,  0,
                                                  0,  0,  0,  0,  0,  -1, -1, -1, -1, -1, -1,
                                                  -1, -1, -1, -1, -1, -1, -1, -1, -1, -1};

template <class Isa, bool kL2>
[[gnu::always_inline]] inline typename Isa::Floats accumulate(typename Isa::Floats a,
                                                              typename Isa::Floats b,
                                                              typename Isa::Floats sum) {
  return kL2 ? Isa::multiply_add(a - b, a - b, sum) : Isa::multiply_add(a, b, sum);
}

template <class Isa, bool kL2>
[[gnu::always_inline]] inline float finish(typename Isa::Floats sums, const float* a,
                                           const float* b, std::size_t first, std::size_t dim) {
  if (first < dim && dim >= Isa::kFloats) {
    // The last whole vector, without the values that have been counted already.
    using Mask = decltype(sums < 0.0F);
    Mask fresh;
    __builtin_memcpy(&fresh, kMasks + kMostFloats - Isa::kFloats + (dim - first), sizeof fresh);
    const auto tail = [&](const float* values) {
      const Mask bits = reinterpret_cast<Mask>(Isa::load(values + dim - Isa::kFloats)) & fresh;
      return reinterpret_cast<typename Isa::Floats>(bits);
    };
    return Isa::total(accumulate<Isa, kL2>(tail(a), tail(b), sums));
  }
  float sum = Isa::total(sums);
  for (std::size_t i = first; i < dim; ++i)
    sum += kL2 ? (a[i] - b[i]) * (a[i] - b[i]) : a[i] * b[i];
  return sum;
}

template <class Isa, bool kL2>
float pair(const float* a, const float* b, std::size_t dim) {
  constexpr std::size_t kStep = Isa::kFloats;
  typename Isa::Floats sums[4] = {Isa::zero(), Isa::zero(), Isa::zero(), Isa::zero()};
  std::size_t i = 0;
  for (; i + 4 * kStep <= dim; i += 4 * kStep) {
    for (std::size_t j = 0; j < 4; ++j) {
      const std::size_t at = i + j * kStep;
      sums[j] = accumulate<Isa, kL2>(Isa::load(a + at), Isa::load(b + at), sums[j]);
    }
  }
  for (; i + kStep <= dim; i += kStep) {
    sums[0] = accumulate<Isa, kL2>(Isa::load(a + i), Isa::load(b + i), sums[0]);
  }
  return finish<Isa, kL2>((sums[0] + sums[1]) + (sums[2] + sums[3]), a, b, i, dim);
}

/// With the count of whole registers in a row known here, a short row takes no branch.
template <class Isa, bool kL2, std::size_t kWhole = 8>
[[gnu::flatten]] void pairs(const float* query, const float* const* rows, std::size_t count,
                            std::size_t dim, float* __restrict out) {
  if (dim / Isa::kFloats == kWhole || kWhole == 0) {
    const std::size_t known = kWhole == 0 ? dim : kWhole * Isa::kFloats + dim % Isa::kFloats;
    for (std::size_t i = 0; i < count; ++i) out[i] = pair<Isa, kL2>(query, rows[i], known);
  } else if constexpr (kWhole > 0) {
    pairs<Isa, kL2, kWhole - 1>(query, rows, count, dim, out);
  }
}

/// One tile of a block, whose sums all stay in registers.
template <class Isa, bool kL2, std::size_t kRowsA, std::size_t kRowsB>
void tile(const float* a, const float* b, std::size_t dim, float* out, std::size_t out_stride) {
  typename Isa::Floats sums[kRowsA * kRowsB];
#pragma GCC unroll 16
  for (auto& sum : sums) sum = Isa::zero();
  std::size_t i = 0;
  for (; i + Isa::kFloats <= dim; i += Isa::kFloats) {
#pragma GCC unroll 16
    for (std::size_t cell = 0; cell < kRowsA * kRowsB; ++cell) {
      sums[cell] = accumulate<Isa, kL2>(Isa::load(a + cell / kRowsB * dim + i),
                                        Isa::load(b + cell % kRowsB * dim + i), sums[cell]);
    }
  }
#pragma GCC unroll 16
  for (std::size_t cell = 0; cell < kRowsA * kRowsB; ++cell) {
    const std::size_t row = cell / kRowsB;
    const std::size_t column = cell % kRowsB;
    out[row * out_stride + column] =
        finish<Isa, kL2>(sums[cell], a + row * dim, b + column * dim, i, dim);
  }
}

template <class Isa, bool kL2, std::size_t kRowsB>
void strip(const float* a, std::size_t a_rows, const float* b, std::size_t dim, float* out,
           std::size_t out_stride) {
  std::size_t i = 0;
  for (; i + 3 <= a_rows; i += 3) {
    tile<Isa, kL2, 3, kRowsB>(a + i * dim, b, dim, out + i * out_stride, out_stride);
  }
  for (; i < a_rows; ++i) {
    tile<Isa, kL2, 1, kRowsB>(a + i * dim, b, dim, out + i * out_stride, out_stride);
  }
}

/// Reads `b` once, and `a` once for every few rows of `b`, so `a` should fit in the cache.
template <class Isa, bool kL2>
void block(const float* a, std::size_t a_rows, const float* b, std::size_t b_rows, std::size_t dim,
           float* out) {
  std::size_t j = 0;
  for (; j + 3 <= b_rows; j += 3) strip<Isa, kL2, 3>(a, a_rows, b + j * dim, dim, out + j, b_rows);
  for (; j < b_rows; ++j) strip<Isa, kL2, 1>(a, a_rows, b + j * dim, dim, out + j, b_rows);
}

template <class Isa>
void project(const std::int8_t* matrix, std::size_t rows, std::size_t columns,
             const std::int16_t* vector, std::int32_t* out) {
  for (std::size_t row = 0; row < rows; row += 4) {
    const auto* first = reinterpret_cast<const std::uint8_t*>(matrix) + row * columns;
    const std::uint8_t* four[4] = {first, first + columns, first + 2 * columns,
                                   first + 3 * columns};
    const Sums4 sums = Isa::wide_sums(four, vector, columns);
    __builtin_memcpy(out + row, &sums, sizeof sums);
  }
}

using Floats4 = float __attribute__((vector_size(16)));
using Signed4 = std::int32_t __attribute__((vector_size(16)));

/// Takes four codes at a time, so that they share the loads of the query and one reduction.
template <class Isa, class Use>
[[gnu::always_inline]] inline void for_each_four(const CodeLayout& layout,
                                                 const std::uint8_t* codes, const CodeQuery& query,
                                                 const std::uint32_t* nodes, std::size_t count,
                                                 Use use) {
  const CodeLayout own_layout = layout;  // copies, which no store to the results can alias
  const CodeQuery own_query = query;
  for (std::size_t first = 0; first < count; first += 4) {
    const std::uint8_t* four[4];
    for (std::size_t j = 0; j < 4; ++j) {
      four[j] =
          codes + std::size_t{nodes[first + j < count ? first + j : first]} * own_layout.stride;
    }
    const Sums4 sums =
        Isa::code_sums(own_layout, own_query, four) + static_cast<std::uint32_t>(own_query.offset);
    use(first, four,
        own_query.scale * __builtin_convertvector(reinterpret_cast<Signed4>(sums), Floats4));
  }
}

template <class Isa>
void score_codes(const CodeLayout& layout, const std::uint8_t* codes, const CodeQuery& query,
                 const std::uint32_t* nodes, std::size_t count, float* costs, float* scales) {
  const std::size_t trailer_offset = layout.nibble_offset - sizeof(CodeTrailer);
  const std::size_t bias = query.bias;
  for_each_four<Isa>(layout, codes, query, nodes, count,
                     [=](std::size_t first, const auto* four, Floats4 sums) {
                       const auto trailer = [&](int j) {
                         return reinterpret_cast<const CodeTrailer*>(four[j] + trailer_offset);
                       };
                       const Floats4 scale{trailer(0)->scale, trailer(1)->scale, trailer(2)->scale,
                                           trailer(3)->scale};
                       Floats4 cost{trailer(0)->bias[bias], trailer(1)->bias[bias],
                                    trailer(2)->bias[bias], trailer(3)->bias[bias]};
                       cost += scale * sums;
                       __builtin_memcpy(costs + first, &cost, sizeof cost);
                       __builtin_memcpy(scales + first, &scale, sizeof scale);
                     });
}

/// Stands for `Isa` in score_codes(). A stride that is known here is given as `kStride`.
template <class Isa, std::uint32_t kStride>
struct Sketches {
  [[gnu::always_inline]] static Sums4 code_sums(const CodeLayout& layout, const CodeQuery& query,
                                                const std::uint8_t* const* sketches) {
    return Isa::sketch_sums({0, 0, kStride > 0 ? kStride : layout.stride}, query, sketches);
  }
};

template <class Isa>
void score_sketches(const CodeLayout& layout, const std::uint8_t* sketches, const CodeQuery& query,
                    const std::uint32_t* nodes, std::size_t count, float* costs, float* scales) {
  if (layout.stride == 64)
    return score_codes<Sketches<Isa, 64>>({0, 64, 64}, sketches, query, nodes, count, costs,
                                          scales);
  score_codes<Sketches<Isa, 0>>(layout, sketches, query, nodes, count, costs, scales);
}

template <class Isa>
void sum_codes(const CodeLayout& layout, const std::uint8_t* codes, const CodeQuery& query,
               const std::uint32_t* nodes, std::size_t count, float* out) {
  for_each_four<Isa>(layout, codes, query, nodes, count,
                     [=](std::size_t first, const auto*, Floats4 sums) {
                       __builtin_memcpy(out + first, &sums, sizeof sums);
                     });
}

/// A cost that at least `wanted` of the costs are within, and not many more.
///
/// The costs are dealt to a few lanes for each that is wanted. Few of the least share a lane, so it
/// is enough to bisect on the least of each lane.
template <class Isa>
float bound_of_least(const float* costs, std::size_t count, std::size_t wanted) {
  using Floats = typename Isa::Floats;
  constexpr std::size_t kLanesPerWanted = 3;
  constexpr std::size_t kMostLanes = 4096;
  constexpr int kMostHalvings = 16;
  std::size_t lanes = (kLanesPerWanted * wanted / kSiftBlock + 1) * kSiftBlock;
  float minima[kMostLanes];
  if (lanes >= count || lanes > kMostLanes) {
    lanes = count;
  } else {
    constexpr std::size_t kParts = kSiftBlock / Isa::kFloats;
    std::size_t lane = 0;
    do {
      Floats least[kParts];
      for (std::size_t part = 0; part < kParts; ++part)
        least[part] = Isa::load(costs + lane + part * Isa::kFloats);
      for (std::size_t i = lane + lanes; i < count; i += lanes) {
        for (std::size_t part = 0; part < kParts; ++part) {
          const Floats next = Isa::load(costs + i + part * Isa::kFloats);
          least[part] = least[part] < next ? least[part] : next;
        }
      }
      for (std::size_t part = 0; part < kParts; ++part)
        __builtin_memcpy(minima + lane + part * Isa::kFloats, &least[part], sizeof(Floats));
      lane += kSiftBlock;
    } while (lane < lanes);
    costs = minima;
  }

  Floats lows = Isa::load(costs);
  Floats highs = lows;
  for (std::size_t i = Isa::kFloats; i < lanes; i += Isa::kFloats) {
    const Floats next = Isa::load(costs + i);
    lows = lows < next ? lows : next;
    highs = highs > next ? highs : next;
  }
  float low = lows[0];
  float high = highs[0];
  for (std::size_t i = 1; i < Isa::kFloats; ++i) {
    low = low < lows[i] ? low : lows[i];
    high = high > highs[i] ? high : highs[i];
  }
  for (int halving = 0; halving < kMostHalvings; ++halving) {
    const float middle = low / 2 + high / 2;
    std::size_t within = lanes;
    for (std::size_t i = 0; i < lanes; i += Isa::kFloats)
      within -=
          static_cast<std::size_t>(__builtin_popcount(Isa::above(Isa::load(costs + i), middle)));
    if (within - wanted <= wanted / 8) return middle;
    const float ends[3] = {low, middle, high};
    low = ends[within < wanted ? 1 : 0];
    high = ends[within < wanted ? 2 : 1];
  }
  return high;
}

template <class Isa>
std::size_t select_within(const float* costs, std::size_t count, float limit,
                          std::uint32_t* places) {
  std::uint32_t* next = places;
  for (std::size_t first = 0; first < count; first += 64) {
    std::uint64_t beyond = 0;
    if (first + 64 <= count) {
      for (std::size_t i = 0; i < 64; i += Isa::kFloats)
        beyond |= std::uint64_t{Isa::above(Isa::load(costs + first + i), limit)} << i;
    } else {
      beyond = ~std::uint64_t{0} << (count - first);
      for (std::size_t i = 0; first + i < count; i += Isa::kFloats)
        beyond |= std::uint64_t{Isa::above(Isa::load(costs + first + i), limit)} << i;
    }
    // Four places are written whether or not they count, so that the loop's end is easy to predict.
    std::uint64_t bits = ~beyond;
    std::uint32_t* place = next;
    next += __builtin_popcountll(bits);
    do {
#pragma GCC unroll 4
      for (int i = 0; i < 4; ++i, bits &= bits - 1) {
        *place++ = static_cast<std::uint32_t>(first) +
                   static_cast<std::uint32_t>(__builtin_ctzll(bits | std::uint64_t{1} << 63));
      }
    } while (bits != 0);
  }
  return static_cast<std::size_t>(next - places);
}

template <class Isa>
std::size_t select(const float* costs, std::size_t count, std::size_t wanted, float margin,
                   std::uint32_t* places) {
  const float limit =
      count > wanted ? bound_of_least<Isa>(costs, count, wanted) + margin : __builtin_inff();
  return select_within<Isa>(costs, count, limit, places);
}

/// Writes how many of the values are less than each. `Lanes` is a register of them.
template <class Lanes, class Value>
[[gnu::always_inline]] inline void count_less(Value* values, std::size_t count, Value* ranks) {
  constexpr std::size_t kLanes = sizeof(Lanes) / sizeof(Value);
  constexpr std::size_t kStep = 2 * kLanes;
  static_assert(kFewKeys % kStep == 0);
  for (std::size_t first = 0; first < count; first += kStep) {
    Lanes left;
    Lanes right;
    __builtin_memcpy(&left, values + first, sizeof left);
    __builtin_memcpy(&right, values + first + kLanes, sizeof right);
    Lanes below_left = {};
    Lanes below_right = {};
#pragma GCC unroll 2
    for (std::size_t i = 0; i < count; ++i) {
      below_left -= left > values[i];
      below_right -= right > values[i];
    }
    __builtin_memcpy(ranks + first, &below_left, sizeof below_left);
    __builtin_memcpy(ranks + first + kLanes, &below_right, sizeof below_right);
  }
}

/// Ranks the keys by `top_of` them, which keeps their order but has fewer bits, so that a register
/// compares more. The few that tie there are put in order afterwards.
template <class Lanes, class Value, class TopOf>
void sort_by_tops(std::int64_t* keys, std::size_t count, TopOf top_of) {
  constexpr std::size_t kStep = 2 * sizeof(Lanes) / sizeof(Value);
  std::int64_t unsorted[kFewKeys];
  Value tops[kFewKeys];
  Value ranks[kFewKeys];
  __builtin_memset(tops + (count - 1) / kStep * kStep, 0, kStep * sizeof(Value));
  for (std::size_t i = 0; i < count; ++i) {
    unsorted[i] = keys[i];
    tops[i] = static_cast<Value>(top_of(static_cast<std::int32_t>(keys[i] >> 32)));
  }
  count_less<Lanes>(tops, count, ranks);
  std::size_t sum = 0;
  for (std::size_t i = 0; i < count; ++i) {
    keys[ranks[i]] = unsorted[i];
    sum += static_cast<std::size_t>(ranks[i]);
  }
  if (2 * sum == count * (count - 1)) return;

  std::uint8_t tied[kFewKeys] = {};
  for (std::size_t i = 0; i < count; ++i) {
    std::int64_t* run = keys + ranks[i];
    std::size_t place = tied[ranks[i]]++;
    for (; place > 0 && unsorted[i] < run[place - 1]; --place) run[place] = run[place - 1];
    run[place] = unsorted[i];
  }
}

template <class Isa>
void sort_few(std::int64_t* keys, std::size_t count) {
  // Sixteen bits tell most keys apart if their upper halves lie this close, as those of floats do
  // that are within a factor of sixteen.
  constexpr std::uint32_t kWidestForShorts = std::uint32_t{1} << 25;
  if (count < 2 || count > kFewKeys) return;
  if (count > 4 * Isa::kFloats) {
    auto least = static_cast<std::int32_t>(keys[0] >> 32);
    std::int32_t most = least;
    for (std::size_t i = 1; i < count; ++i) {
      const auto upper = static_cast<std::int32_t>(keys[i] >> 32);
      least = upper < least ? upper : least;
      most = upper > most ? upper : most;
    }
    const std::uint32_t range =
        static_cast<std::uint32_t>(most) - static_cast<std::uint32_t>(least);
    if (range < kWidestForShorts) {
      const int shift = 16 - __builtin_clz(range | 0x8000);
      return sort_by_tops<typename Isa::Shorts, std::int16_t>(
          keys, count, [=](std::int32_t upper) { return ((upper - least) >> shift) - 0x8000; });
    }
  }
  sort_by_tops<decltype(Isa::zero() < 0.0F), std::int32_t>(
      keys, count, [](std::int32_t upper) { return upper; });
}

/// From instructions that take in eight bytes, and one.
template <class Word, class Byte>
std::uint32_t crc32c(std::uint32_t crc, const void* data, std::size_t bytes, Word add_word,
                     Byte add_byte) {
  const auto* next = static_cast<const std::uint8_t*>(data);
  std::uint32_t state = ~crc;
  for (; bytes >= 8; bytes -= 8, next += 8) {
    std::uint64_t word = 0;
    __builtin_memcpy(&word, next, 8);
    state = static_cast<std::uint32_t>(add_word(state, word));
  }
  for (; bytes > 0; --bytes) state = add_byte(state, *next++);
  return ~state;
}

}  // namespace vecmend::loops
// NOLINTEND(modernize-avoid-c-arrays)
