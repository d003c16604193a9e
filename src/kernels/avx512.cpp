// AVX-512 without VNNI: Intel's Skylake servers.

#include "kernels/avx512.h"

#include "kernels/kernels.h"

namespace vecmend {
namespace {

struct PairwiseDot {
  static __m512i words(__m512i sums, __m512i a, __m512i b) {
    return _mm512_add_epi32(sums, _mm512_madd_epi16(a, b));
  }
  static __m512i bytes(__m512i sums, __m512i a, __m512i for_a) {
    return words(sums, _mm512_maddubs_epi16(a, for_a), _mm512_set1_epi16(1));
  }
  /// Four products of at most 15 * 128 cannot saturate a 16-bit lane.
  static __m512i nibbles(__m512i sums, __m512i a, __m512i for_a, __m512i b, __m512i for_b) {
    const __m512i pairs =
        _mm512_add_epi16(_mm512_maddubs_epi16(a, for_a), _mm512_maddubs_epi16(b, for_b));
    return words(sums, pairs, _mm512_set1_epi16(1));
  }
};

}  // namespace

const Kernels kAvx512Kernels = avx512::Isa<PairwiseDot>::table("avx512");

}  // namespace vecmend
