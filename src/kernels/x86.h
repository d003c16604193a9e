#pragma once

// What the AVX2 and AVX-512 kernels share. Everything has internal linkage, so that each is
// compiled for the instruction set of the file that includes it.

#include <immintrin.h>

#include <cstddef>
#include <cstdint>

#include "kernels/loops.h"

namespace vecmend::x86 {

static inline __m128i load16(const void* data) {
  return _mm_loadu_si128(static_cast<const __m128i*>(data));
}

static inline __m256i load32(const void* data) {
  return _mm256_loadu_si256(static_cast<const __m256i*>(data));
}

static inline float total(__m256 sums) {
  __m128 half = _mm256_castps256_ps128(sums) + _mm256_extractf128_ps(sums, 1);
  half += _mm_movehl_ps(half, half);
  return half[0] + half[1];
}

static inline float least(__m256 values) {
  __m128 half = _mm_min_ps(_mm256_castps256_ps128(values), _mm256_extractf128_ps(values, 1));
  half = _mm_min_ps(half, _mm_movehl_ps(half, half));
  return _mm_min_ss(half, _mm_movehdup_ps(half))[0];
}

/// The totals of four vectors of 32-bit sums.
static inline __m128i totals(__m256i a, __m256i b, __m256i c, __m256i d) {
  const __m256i ab = _mm256_add_epi32(_mm256_unpacklo_epi32(a, b), _mm256_unpackhi_epi32(a, b));
  const __m256i cd = _mm256_add_epi32(_mm256_unpacklo_epi32(c, d), _mm256_unpackhi_epi32(c, d));
  const __m256i all =
      _mm256_add_epi32(_mm256_unpacklo_epi64(ab, cd), _mm256_unpackhi_epi64(ab, cd));
  return _mm_add_epi32(_mm256_castsi256_si128(all), _mm256_extracti128_si256(all, 1));
}

/// The sum of the two runs of eight 16-bit lanes.
static inline __m128i fold_halves(__m256i runs) {
  return _mm_add_epi16(_mm256_castsi256_si128(runs), _mm256_extracti128_si256(runs, 1));
}

static inline void widen_halves(const std::uint16_t* halves, std::size_t count, float* out) {
  std::size_t i = 0;
  for (; i + 8 <= count; i += 8) _mm256_storeu_ps(out + i, _mm256_cvtph_ps(load16(halves + i)));
  for (; i < count; ++i) out[i] = _mm_cvtph_ps(_mm_cvtsi32_si128(halves[i]))[0];
}

/// With a count of quads known here, the query stays in registers. Zero takes it from the query.
///
/// `Isa::add_bytes(sums, a, for_a)` adds to each lane the products of four unsigned bytes with
/// signed ones that are within kSiftLimit.
template <class Isa, std::size_t kQuads>
static inline void sift_blocks(const std::uint8_t* blocks, std::size_t block_count,
                               const SiftQuery& query, float* costs) {
  using Floats = typename Isa::Floats;
  using Words = typename Isa::Words;
  using Signed = decltype(Isa::zero() < 0.0F);
  const std::size_t quads = kQuads > 0 ? kQuads : query.quads;
  const Words offset = Words{} + static_cast<std::uint32_t>(query.offset);
  const float scale = query.scale;
  Words weights[kMostSiftQuads];  // NOLINT(modernize-avoid-c-arrays)
#pragma GCC unroll 16
  for (std::size_t quad = 0; quad < quads; ++quad) {
    std::uint32_t four = 0;
    __builtin_memcpy(&four, query.bytes + 4 * quad, 4);
    weights[quad] = Words{} + four;
  }
  for (std::size_t block = 0; block < block_count; ++block, blocks += 64 * (quads + 2)) {
#pragma GCC unroll 2
    for (std::size_t at = 0; at < 64; at += sizeof(Words), costs += Isa::kFloats) {
      Words sums = offset;
#pragma GCC unroll 16
      for (std::size_t quad = 0; quad < quads; ++quad) {
        Words bytes;
        __builtin_memcpy(&bytes, blocks + 64 * quad + at, sizeof bytes);
        sums = Isa::add_bytes(sums, bytes, weights[quad]);
      }
      const auto* scales = reinterpret_cast<const float*>(blocks + 64 * quads + at);
      const Floats cost =
          Isa::multiply_add(__builtin_convertvector(reinterpret_cast<Signed>(sums), Floats) * scale,
                            Isa::load(scales), Isa::load(scales + kSiftBlock));
      __builtin_memcpy(costs, &cost, sizeof cost);
    }
  }
}

/// Codes of one cache line have from 5 to 13 quads.
template <class Isa, std::size_t kQuads = 13>
static inline void sift(const std::uint8_t* blocks, std::size_t block_count, const SiftQuery& query,
                        float* costs) {
  if constexpr (kQuads > 0) {
    constexpr std::size_t kNext = kQuads > 5 ? kQuads - 1 : 0;
    if (query.quads != kQuads) return sift<Isa, kNext>(blocks, block_count, query, costs);
  }
  sift_blocks<Isa, kQuads>(blocks, block_count, query, costs);
}

static inline std::uint32_t crc32c(std::uint32_t crc, const void* data, std::size_t bytes) {
  return loops::crc32c(
      crc, data, bytes,
      [](std::uint32_t state, std::uint64_t word) { return _mm_crc32_u64(state, word); },
      [](std::uint32_t state, std::uint8_t byte) { return _mm_crc32_u8(state, byte); });
}

}  // namespace vecmend::x86
