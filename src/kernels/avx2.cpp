// AVX2 with FMA and F16C: Intel since Haswell, and AMD since Zen.

#include "kernels/bits.h"
#include "kernels/kernels.h"
#include "kernels/levels.h"
#include "kernels/loops.h"
#include "kernels/selection.h"
#include "kernels/tiles.h"
#include "kernels/words.h"
#include "kernels/x86.h"

// NOLINTBEGIN(modernize-avoid-c-arrays): see the note at the top of kernels.h.
namespace vecmend {
namespace {

using x86::load16;
using x86::load32;

/// Adds the products of `count` words with the signed bytes of four rows.
[[gnu::always_inline]] inline void add_wide_dots(const std::uint8_t* const* rows,
                                                 const std::int16_t* words, std::size_t count,
                                                 __m256i* sums) {
  for (std::size_t i = 0; i < count; i += 16) {
    const __m256i wide = load32(words + i);
    for (int j = 0; j < 4; ++j) {
      const __m256i bytes = _mm256_cvtepi8_epi16(load16(rows[j] + i));
      sums[j] = _mm256_add_epi32(sums[j], _mm256_madd_epi16(bytes, wide));
    }
  }
}

struct Avx2 {
  using Floats = __m256;
  using Words = std::uint32_t __attribute__((vector_size(32)));
  using Shorts = std::int16_t __attribute__((vector_size(32)));
  using Halves = std::uint16_t __attribute__((vector_size(32)));
  static constexpr std::size_t kFloats = 8;

  static Floats zero() { return _mm256_setzero_ps(); }
  static Floats load(const float* values) { return _mm256_loadu_ps(values); }
  static Floats multiply_add(Floats a, Floats b, Floats sum) { return _mm256_fmadd_ps(a, b, sum); }
  static float total(Floats sums) { return x86::total(sums); }
  static float least(Floats values) { return x86::least(values); }
  static unsigned above(Floats values, float limit) {
    return static_cast<unsigned>(
        _mm256_movemask_ps(_mm256_cmp_ps(values, _mm256_set1_ps(limit), _CMP_GT_OQ)));
  }

  static std::uint32_t above_32(const float* costs, float limit) {
    const auto mask = [&](std::size_t at) {
      return _mm256_castps_si256(
          _mm256_cmp_ps(load(costs + at), _mm256_set1_ps(limit), _CMP_GT_OQ));
    };
    // Packing works within halves of a register, which leaves runs of four bytes out of order.
    const __m256i bytes = _mm256_packs_epi16(_mm256_packs_epi32(mask(0), mask(8)),
                                             _mm256_packs_epi32(mask(16), mask(24)));
    return static_cast<std::uint32_t>(_mm256_movemask_epi8(
        _mm256_permutevar8x32_epi32(bytes, _mm256_setr_epi32(0, 4, 1, 5, 2, 6, 3, 7))));
  }

  static __m256i raw(Words words) { return reinterpret_cast<__m256i>(words); }
  static Words add_pairs(Words sums, Words a, Words b) {
    return sums + reinterpret_cast<Words>(_mm256_madd_epi16(raw(a), raw(b)));
  }
  static Words add_bytes(Words sums, Words a, Words for_a) {
    return sums + widen(reinterpret_cast<Words>(_mm256_maddubs_epi16(raw(a), raw(for_a))));
  }
  static Words add_nibbles(Words partial, Words a, Words for_a, Words b, Words for_b) {
    __m256i sums = _mm256_add_epi16(raw(partial), _mm256_maddubs_epi16(raw(a), raw(for_a)));
    sums = _mm256_add_epi16(sums, _mm256_maddubs_epi16(raw(b), raw(for_b)));
    return reinterpret_cast<Words>(sums);
  }
  static Words widen(Words partial) { return add_pairs(Words{}, partial, Words{} + 0x10001U); }

  static Halves look_up(Halves tables, Halves indexes) {
    return reinterpret_cast<Halves>(
        _mm256_shuffle_epi8(reinterpret_cast<__m256i>(tables), reinterpret_cast<__m256i>(indexes)));
  }
  static Halves load_groups(const std::uint8_t* first, std::size_t /*bytes*/) {
    return reinterpret_cast<Halves>(_mm256_broadcastsi128_si256(load16(first)));
  }
  static void fold(Halves a, Halves b, Floats* out) {
    const auto total_of = [](Halves runs) {
      return _mm256_cvtepi32_ps(
          _mm256_cvtepu16_epi32(x86::fold_halves(reinterpret_cast<__m256i>(runs))));
    };
    out[0] = total_of(a);
    out[1] = total_of(b);
  }

  static loops::Sums4 wide_sums(const std::uint8_t* const* rows, const std::int16_t* words,
                                std::size_t count) {
    __m256i sums[4] = {};
    add_wide_dots(rows, words, count, sums);
    return reinterpret_cast<loops::Sums4>(x86::totals(sums[0], sums[1], sums[2], sums[3]));
  }

  [[gnu::always_inline]] static loops::Sums4 code_sums(const CodeLayout& layout,
                                                       const CodeQuery& query,
                                                       const std::uint8_t* const* codes) {
    __m256i sums[4] = {};
    add_wide_dots(codes, query.wide, layout.scanned_bytes, sums);

    // One block adds at most 8 * 15 * 128 to a 16-bit lane, so it cannot saturate.
    const __m256i mask = _mm256_set1_epi8(15);
    const __m256i weight = _mm256_set1_epi16(query.narrow_weight);
    const std::int8_t* narrow = query.narrow;
    for (std::size_t block = layout.nibble_offset; block < layout.stride; block += 64) {
      for (int j = 0; j < 4; ++j) {
        __m256i partial = _mm256_setzero_si256();
        for (std::size_t half = 0; half < 64; half += 32) {
          const __m256i both = load32(codes[j] + block + half);
          const __m256i low = _mm256_maddubs_epi16(both & mask, load32(narrow + half));
          const __m256i high =
              _mm256_maddubs_epi16(_mm256_srli_epi16(both, 4) & mask, load32(narrow + 64 + half));
          partial = _mm256_add_epi16(partial, _mm256_add_epi16(low, high));
        }
        sums[j] = _mm256_add_epi32(sums[j], _mm256_madd_epi16(partial, weight));
      }
      narrow += 128;
    }
    return reinterpret_cast<loops::Sums4>(x86::totals(sums[0], sums[1], sums[2], sums[3]));
  }

  [[gnu::always_inline]] static loops::Sums4 sketch_sums(const CodeLayout& layout,
                                                         const CodeQuery& query,
                                                         const std::uint8_t* const* sketches) {
    __m256i sums[4] = {};
    const std::size_t stride = layout.stride;
    const __m256i even = _mm256_set1_epi8(3);
    const __m256i odd = _mm256_set1_epi8(12);
    for (std::size_t line = 0; line < stride; line += 64) {
      // One line adds at most 8 * 15 * 128 to a 16-bit lane.
#pragma GCC unroll 4
      for (int j = 0; j < 4; ++j) {
        __m256i partial = _mm256_setzero_si256();
#pragma GCC unroll 2
        for (std::size_t half = 0; half < 64; half += 32) {
          const std::int8_t* weights = query.narrow + line + half;
          const __m256i low = load32(sketches[j] + line + half);
          const __m256i high = _mm256_srli_epi16(low, 4);
          partial = _mm256_add_epi16(partial, _mm256_maddubs_epi16(low & even, load32(weights)));
          partial =
              _mm256_add_epi16(partial, _mm256_maddubs_epi16(low & odd, load32(weights + stride)));
          partial = _mm256_add_epi16(
              partial, _mm256_maddubs_epi16(high & even, load32(weights + 2 * stride)));
          partial = _mm256_add_epi16(
              partial, _mm256_maddubs_epi16(high & odd, load32(weights + 3 * stride)));
        }
        sums[j] = _mm256_add_epi32(sums[j], _mm256_madd_epi16(partial, _mm256_set1_epi16(1)));
      }
    }
    return reinterpret_cast<loops::Sums4>(x86::totals(sums[0], sums[1], sums[2], sums[3]));
  }
};

}  // namespace

const Kernels kAvx2Kernels{"avx2",
                           loops::pair<Avx2, false>,
                           loops::pair<Avx2, true>,
                           loops::pairs<Avx2, false>,
                           loops::pairs<Avx2, true>,
                           loops::block<Avx2, false>,
                           loops::block<Avx2, true>,
                           loops::nearest_column<Avx2, false>,
                           loops::nearest_column<Avx2, true>,
                           x86::widen_halves,
                           loops::unpack_levels<Avx2>,
                           loops::project<Avx2>,
                           loops::score_codes<Avx2>,
                           loops::score_sketches<Avx2>,
                           loops::sum_codes<Avx2>,
                           loops::unpack_words<Avx2>,
                           loops::squared_l2_words<Avx2>,
                           loops::score_tiles<Avx2>,
                           loops::score_bits<Avx2>,
                           x86::sift<Avx2>,
                           loops::bound_of_least<Avx2>,
                           loops::select<Avx2>,
                           loops::select_within<Avx2>,
                           loops::sort_few<Avx2>,
                           x86::crc32c};

}  // namespace vecmend
// NOLINTEND(modernize-avoid-c-arrays)
