#pragma once

// What the two sets of AVX-512 kernels share. They differ in `Dot`, which has internal linkage and
// adds to 32-bit sums the products of pairs of `words`, or of fours of unsigned `bytes` or
// `nibbles` with signed bytes.

// GCC 12 warns about the vectors that its own intrinsics leave undefined on purpose.
#ifndef __clang__
#pragma GCC diagnostic ignored "-Wmaybe-uninitialized"
#pragma GCC diagnostic ignored "-Wuninitialized"
#endif

#include "kernels/bits.h"
#include "kernels/kernels.h"
#include "kernels/levels.h"
#include "kernels/loops.h"
#include "kernels/selection.h"
#include "kernels/tiles.h"
#include "kernels/words.h"
#include "kernels/x86.h"

// NOLINTBEGIN(modernize-avoid-c-arrays): see the note at the top of kernels.h.
namespace vecmend::avx512 {

using x86::load32;

/// Adds the products of words with the signed bytes of four rows, `count` rounded up to 32.
template <class Dot>
[[gnu::always_inline]] inline void add_wide_dots(const std::uint8_t* const* rows,
                                                 const std::int16_t* words, std::size_t count,
                                                 __m512i* sums) {
  for (std::size_t i = 0; i < count; i += 32) {
    const __m512i wide = _mm512_loadu_si512(words + i);
    for (int j = 0; j < 4; ++j) {
      sums[j] = Dot::words(sums[j], _mm512_cvtepi8_epi16(load32(rows[j] + i)), wide);
    }
  }
}

static inline __m256 lower_half(__m512 values) {
  return _mm256_castsi256_ps(_mm512_castsi512_si256(_mm512_castps_si512(values)));
}

static inline __m256 upper_half(__m512 values) {
  return _mm256_castsi256_ps(_mm512_extracti64x4_epi64(_mm512_castps_si512(values), 1));
}

static inline __m256i fold(__m512i sums) {
  return _mm256_add_epi32(_mm512_castsi512_si256(sums), _mm512_extracti64x4_epi64(sums, 1));
}

[[gnu::always_inline]] static inline __m128i totals(const __m512i* sums) {
  return x86::totals(fold(sums[0]), fold(sums[1]), fold(sums[2]), fold(sums[3]));
}

template <class Dot>
struct Isa {
  using Floats = __m512;
  using Words = std::uint32_t __attribute__((vector_size(64)));
  using Shorts = std::int16_t __attribute__((vector_size(64)));
  using Halves = std::uint16_t __attribute__((vector_size(64)));
  static constexpr std::size_t kFloats = 16;

  static Floats zero() { return _mm512_setzero_ps(); }
  static Floats load(const float* values) { return _mm512_loadu_ps(values); }
  static Floats multiply_add(Floats a, Floats b, Floats sum) { return _mm512_fmadd_ps(a, b, sum); }
  static float total(Floats sums) { return x86::total(lower_half(sums) + upper_half(sums)); }
  static float least(Floats values) {
    return x86::least(_mm256_min_ps(lower_half(values), upper_half(values)));
  }

  static unsigned above(Floats values, float limit) {
    return _mm512_cmp_ps_mask(values, _mm512_set1_ps(limit), _CMP_GT_OQ);
  }

  static std::size_t pack_within(Floats costs, float limit, Words places, std::uint32_t* out) {
    const auto within = _mm512_cmp_ps_mask(costs, _mm512_set1_ps(limit), _CMP_NGT_UQ);
    _mm512_storeu_si512(out, _mm512_mask_compress_epi32(raw(places), within, raw(places)));
    return static_cast<std::size_t>(__builtin_popcount(within));
  }

  static __m512i raw(Words words) { return reinterpret_cast<__m512i>(words); }
  static Words add_pairs(Words sums, Words a, Words b) {
    return reinterpret_cast<Words>(Dot::words(raw(sums), raw(a), raw(b)));
  }
  static Words add_bytes(Words sums, Words a, Words for_a) {
    return reinterpret_cast<Words>(Dot::bytes(raw(sums), raw(a), raw(for_a)));
  }
  static Words add_nibbles(Words partial, Words a, Words for_a, Words b, Words for_b) {
    return reinterpret_cast<Words>(
        Dot::nibbles(raw(partial), raw(a), raw(for_a), raw(b), raw(for_b)));
  }
  static Words widen(Words partial) { return partial; }

  static Halves look_up(Halves tables, Halves indexes) {
    return reinterpret_cast<Halves>(
        _mm512_shuffle_epi8(reinterpret_cast<__m512i>(tables), reinterpret_cast<__m512i>(indexes)));
  }
  static Halves load_groups(const std::uint8_t* first, std::size_t bytes) {
    return reinterpret_cast<Halves>(
        _mm512_inserti64x4(_mm512_broadcast_i32x4(x86::load16(first)),
                           _mm256_broadcastsi128_si256(x86::load16(first + bytes)), 1));
  }
  static void fold(Halves a, Halves b, Floats* out) {
    const auto total_of = [](Halves runs) {
      const auto bits = reinterpret_cast<__m512i>(runs);
      return x86::fold_halves(
          _mm256_add_epi16(_mm512_castsi512_si256(bits), _mm512_extracti64x4_epi64(bits, 1)));
    };
    *out = _mm512_cvtepi32_ps(_mm512_cvtepu16_epi32(_mm256_set_m128i(total_of(b), total_of(a))));
  }

  static loops::Sums4 wide_sums(const std::uint8_t* const* rows, const std::int16_t* words,
                                std::size_t count) {
    __m512i sums[4] = {};
    add_wide_dots<Dot>(rows, words, count, sums);
    return reinterpret_cast<loops::Sums4>(totals(sums));
  }

  [[gnu::always_inline]] static loops::Sums4 code_sums(const CodeLayout& layout,
                                                       const CodeQuery& query,
                                                       const std::uint8_t* const* codes) {
    __m512i sums[4] = {};
    const __m512i mask = _mm512_set1_epi8(15);
    const std::int8_t* narrow = query.narrow;
    for (std::size_t block = layout.nibble_offset; block < layout.stride; block += 64) {
      const __m512i low = _mm512_loadu_si512(narrow);
      const __m512i high = _mm512_loadu_si512(narrow + 64);
      for (int j = 0; j < 4; ++j) {
        const __m512i both = _mm512_loadu_si512(codes[j] + block);
        const __m512i upper = _mm512_and_si512(_mm512_srli_epi16(both, 4), mask);
        sums[j] = Dot::nibbles(sums[j], _mm512_and_si512(both, mask), low, upper, high);
      }
      narrow += 128;
    }
    const __m512i weight = _mm512_set1_epi32(query.narrow_weight);
    for (__m512i& sum : sums) sum = _mm512_mullo_epi32(sum, weight);
    add_wide_dots<Dot>(codes, query.wide, layout.scanned_bytes, sums);
    return reinterpret_cast<loops::Sums4>(totals(sums));
  }

  [[gnu::always_inline]] static loops::Sums4 sketch_sums(const CodeLayout& layout,
                                                         const CodeQuery& query,
                                                         const std::uint8_t* const* sketches) {
    __m512i sums[4] = {};
    const std::size_t stride = layout.stride;
    for (std::size_t at = 0; at < stride; at += 64) {
      for (std::size_t field = 0; field < 2; ++field) {
        const __m512i mask = _mm512_set1_epi8(static_cast<char>(3 << 2 * field));
        const __m512i low = _mm512_loadu_si512(query.narrow + field * stride + at);
        const __m512i high = _mm512_loadu_si512(query.narrow + (2 + field) * stride + at);
        for (int j = 0; j < 4; ++j) {
          const __m512i both = _mm512_loadu_si512(sketches[j] + at);
          const __m512i upper = _mm512_and_si512(_mm512_srli_epi16(both, 4), mask);
          sums[j] = Dot::nibbles(sums[j], _mm512_and_si512(both, mask), low, upper, high);
        }
      }
    }
    return reinterpret_cast<loops::Sums4>(totals(sums));
  }

  static constexpr Kernels table(const char* name) {
    return {name,
            loops::pair<Isa, false>,
            loops::pair<Isa, true>,
            loops::pairs<Isa, false>,
            loops::pairs<Isa, true>,
            loops::block<Isa, false>,
            loops::block<Isa, true>,
            loops::nearest_column<Isa, false>,
            loops::nearest_column<Isa, true>,
            x86::widen_halves,
            loops::unpack_levels<Isa>,
            loops::project<Isa>,
            loops::score_codes<Isa>,
            loops::score_sketches<Isa>,
            loops::sum_codes<Isa>,
            loops::unpack_words<Isa>,
            loops::squared_l2_words<Isa>,
            loops::score_tiles<Isa>,
            loops::score_bits<Isa>,
            x86::sift<Isa>,
            loops::bound_of_least<Isa>,
            loops::select<Isa>,
            loops::select_within<Isa>,
            loops::sort_few<Isa>,
            x86::crc32c};
  }
};

}  // namespace vecmend::avx512
// NOLINTEND(modernize-avoid-c-arrays)
