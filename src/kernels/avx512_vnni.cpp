// AVX-512 with VNNI: Intel since Cascade Lake, and AMD since Zen 4.

#include "kernels/avx512.h"
#include "kernels/kernels.h"

namespace vecmend {
namespace {

struct VnniDot {
  static __m512i words(__m512i sums, __m512i a, __m512i b) {
    return _mm512_dpwssd_epi32(sums, a, b);
  }
  static __m512i bytes(__m512i sums, __m512i a, __m512i for_a) {
    return _mm512_dpbusd_epi32(sums, a, for_a);
  }
  static __m512i nibbles(__m512i sums, __m512i a, __m512i for_a, __m512i b, __m512i for_b) {
    return bytes(bytes(sums, a, for_a), b, for_b);
  }
};

}  // namespace

const Kernels kAvx512VnniKernels = avx512::Isa<VnniDot>::table("avx512_vnni");

}  // namespace vecmend
