#include <atomic>
#include <string>
#include <string_view>

#include "kernels/kernels.h"
#include "platform/cpu.h"
#include "platform/system.h"
#include "support/text.h"
#include "vecmend/error.h"

namespace vecmend {
namespace {

const Kernels& choose_kernels() {
  const char* forced = os().environment("VECMEND_KERNELS");
  if (forced == nullptr || *forced == '\0') return *supported_kernels(0);
  std::string names;
  for (std::size_t rank = 0; const Kernels* candidate = supported_kernels(rank); ++rank) {
    if (std::string_view(candidate->name) == forced) return *candidate;
    names += text(rank > 0 ? ", " : "", candidate->name);
  }
  throw InvalidArgument(text("VECMEND_KERNELS is \"", forced, "\", but this CPU runs: ", names));
}

}  // namespace

// Each set needs all that its compiler flags allow, which for AVX2 takes in SSE4.2 and POPCNT.
const Kernels* kernels_for([[maybe_unused]] const CpuFeatures& has, std::size_t rank) {
#ifdef __x86_64__
  const bool avx2 = has.sse4_2 && has.popcnt && has.avx && has.avx2 && has.fma && has.f16c;
  const bool avx512 = avx2 && has.avx512f && has.avx512bw && has.avx512vl && has.avx512dq;
  if (avx512 && has.avx512vnni && rank-- == 0) return &kAvx512VnniKernels;
  if (avx512 && rank-- == 0) return &kAvx512Kernels;
  if (avx2 && rank-- == 0) return &kAvx2Kernels;
#elif defined(__aarch64__)
  if (has.neon && has.arm_v8_2 && has.arm_dot && has.arm_crc && rank-- == 0)
    return &kNeonDotKernels;
  if (has.neon && rank-- == 0) return &kNeonKernels;
#endif
  return rank == 0 ? &kPortableKernels : nullptr;
}

const Kernels* supported_kernels(std::size_t rank) {
  return kernels_for(cpu_features(), rank);
}

const Kernels& kernels() {
  // The choice may throw, so it cannot be made at load. Threads that race to it agree.
  static constinit std::atomic<const Kernels*> chosen = nullptr;
  const Kernels* known = chosen.load(std::memory_order_relaxed);
  if (known == nullptr) chosen = known = &choose_kernels();
  return *known;
}

}  // namespace vecmend
