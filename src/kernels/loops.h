#pragma once

// The loops that every instruction set shares, written against a small set of vector operations.
// They are templates over a type with internal linkage, so each file gets copies of its own.
//
// An instruction set `Isa` provides:
//   Floats, kFloats, zero(), load(p), multiply_add(a, b, sum), total(v), least(v)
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

/// Goes on from the value `i`, with the sums of those before it.
template <class Isa, bool kL2>
[[gnu::always_inline]] inline float pair_from(typename Isa::Floats* sums, const float* a,
                                              const float* b, std::size_t i, std::size_t dim) {
  constexpr std::size_t kStep = Isa::kFloats;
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

template <class Isa, bool kL2>
float pair(const float* a, const float* b, std::size_t dim) {
  typename Isa::Floats sums[4] = {Isa::zero(), Isa::zero(), Isa::zero(), Isa::zero()};
  return pair_from<Isa, kL2>(sums, a, b, 0, dim);
}

/// Takes a run from each of a few rows in turn. The CPU then fetches ahead in all of them at once,
/// and memory gives about twice what it does for one row after another.
template <class Isa, bool kL2>
void long_pairs(const float* query, const float* const* rows, std::size_t count, std::size_t dim,
                float* __restrict out) {
  constexpr std::size_t kRun = 4 * kMostFloats;
  const std::size_t whole = dim / kRun * kRun;
  for (std::size_t first = 0; first < count; first += kRowsSideBySide) {
    const std::size_t taken = count - first < kRowsSideBySide ? count - first : kRowsSideBySide;
    typename Isa::Floats sums[kRowsSideBySide][4] = {};
    for (std::size_t i = 0; i < whole; i += kRun) {
#pragma GCC unroll 1
      for (std::size_t row = 0; row < taken; ++row) {
        const float* values = rows[first + row];
#pragma GCC unroll 16
        for (std::size_t j = 0; j < kRun / Isa::kFloats; ++j) {
          const std::size_t at = i + j * Isa::kFloats;
          sums[row][j % 4] =
              accumulate<Isa, kL2>(Isa::load(query + at), Isa::load(values + at), sums[row][j % 4]);
        }
      }
    }
    for (std::size_t row = 0; row < taken; ++row)
      out[first + row] = pair_from<Isa, kL2>(sums[row], query, rows[first + row], whole, dim);
  }
}

/// With the count of whole registers in a row known here, a short row takes no branch.
template <class Isa, bool kL2, std::size_t kWhole = 8>
[[gnu::flatten]] void pairs(const float* query, const float* const* rows, std::size_t count,
                            std::size_t dim, float* __restrict out) {
  if constexpr (kWhole == 0) {
    long_pairs<Isa, kL2>(query, rows, count, dim, out);
  } else if (dim / Isa::kFloats == kWhole) {
    const std::size_t known = kWhole * Isa::kFloats + dim % Isa::kFloats;
    for (std::size_t i = 0; i < count; ++i) out[i] = pair<Isa, kL2>(query, rows[i], known);
  } else {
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

/// The sums of `kRuns` runs of columns stay in registers, and a choice is made without a branch.
template <class Isa, bool kL2, std::size_t kRuns = kMostColumns / kColumnStep>
std::size_t nearest_column(const float* matrix, std::size_t columns, const float* vector,
                           std::size_t dim) {
  if constexpr (kRuns > 1) {
    if (columns < kRuns * kColumnStep)
      return nearest_column<Isa, kL2, kRuns - 1>(matrix, columns, vector, dim);
  }
  using Floats = typename Isa::Floats;
  constexpr std::size_t kParts = kRuns * kColumnStep / Isa::kFloats;
  Floats sums[kParts] = {};
  for (std::size_t i = 0; i < dim; ++i, matrix += kRuns * kColumnStep) {
    const Floats value = (kL2 ? vector[i] : -vector[i]) - Isa::zero();
#pragma GCC unroll 16
    for (std::size_t part = 0; part < kParts; ++part)
      sums[part] = accumulate<Isa, kL2>(Isa::load(matrix + part * Isa::kFloats), value, sums[part]);
  }
  Floats lows = sums[0];
#pragma GCC unroll 16
  for (const Floats& sum : sums) lows = lows < sum ? lows : sum;
  const float least = Isa::least(lows);
  std::uint64_t beyond = 0;
#pragma GCC unroll 16
  for (std::size_t part = 0; part < kParts; ++part)
    beyond |= std::uint64_t{Isa::above(sums[part], least)} << part * Isa::kFloats;
  return static_cast<std::size_t>(__builtin_ctzll(~beyond));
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
