// The AVX-512 VNNI kernels, with SIMDe standing in for the instructions, so that any AVX2 machine
// tests them.

#include <immintrin.h>
#include <simde/x86/avx512.h>

// NOLINTBEGIN(bugprone-reserved-identifier,bugprone-suspicious-include,readability-identifier-naming)
#undef _mm512_extracti64x4_epi64
#define __m512 simde__m512
#define __m512i simde__m512i
#define _mm512_and_si512 simde_mm512_and_si512
#define _mm512_broadcast_i32x4 simde_mm512_broadcast_i32x4
#undef _mm512_inserti64x4
#define _mm512_inserti64x4 simde_mm512_inserti64x4
#define _mm512_castps_si512 simde_mm512_castps_si512
#define _mm512_castsi512_si256 simde_mm512_castsi512_si256
#undef _mm512_cmp_ps_mask
#define _mm512_cmp_ps_mask simde_mm512_cmp_ps_mask
#define _mm512_cvtepi8_epi16 simde_mm512_cvtepi8_epi16
#define _mm512_dpbusd_epi32 simde_mm512_dpbusd_epi32
#define _mm512_dpwssd_epi32 simde_mm512_dpwssd_epi32
#define _mm512_extracti64x4_epi64 simde_mm512_extracti64x4_epi64
#define _mm512_fmadd_ps simde_mm512_fmadd_ps
#define _mm512_loadu_ps simde_mm512_loadu_ps
#define _mm512_loadu_si512 simde_mm512_loadu_si512
#define _mm512_mask_compress_epi32 simde_mm512_mask_compress_epi32
#define _mm512_mullo_epi32 simde_mm512_mullo_epi32
#define _mm512_set1_epi32 simde_mm512_set1_epi32
#define _mm512_set1_epi8 simde_mm512_set1_epi8
#define _mm512_set1_ps simde_mm512_set1_ps
#define _mm512_setzero_ps simde_mm512_setzero_ps
#undef _mm512_srli_epi16
#define _mm512_srli_epi16 simde_mm512_srli_epi16
#define _mm512_shuffle_epi8 simde_mm512_shuffle_epi8
#define _mm512_storeu_si512 simde_mm512_storeu_si512
// This version of SIMDe lacks these two.
#define _mm512_cvtepu16_epi32(halves) \
  reinterpret_cast<simde__m512i>(     \
      __builtin_convertvector(reinterpret_cast<Halves16>(halves), Ints16))
#define _mm512_cvtepi32_ps(words) __builtin_convertvector(reinterpret_cast<Ints16>(words), Floats16)
using Halves16 = unsigned short __attribute__((vector_size(32)));
using Ints16 = int __attribute__((vector_size(64)));
using Floats16 = float __attribute__((vector_size(64)));
#define kAvx512VnniKernels kEmulatedAvx512Kernels

#include "kernels/avx512_vnni.cpp"
// NOLINTEND(bugprone-reserved-identifier,bugprone-suspicious-include,readability-identifier-naming)
