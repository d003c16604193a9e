#include "platform/cpu.h"

#if defined(__x86_64__)
#include <cpuid.h>
#elif defined(__aarch64__) && defined(__linux__)
#include <sys/auxv.h>
#endif

#include <algorithm>
#include <atomic>
#include <chrono>
#include <cmath>

#include "platform/control_group.h"
#include "platform/system.h"

namespace vecmend {
namespace {

/// A quota can change while the process runs, but reading it costs more than a small search.
constexpr std::chrono::seconds kQuotaLifetime{5};

#if defined(__x86_64__)
// Wide registers may be used only if the system saves them, which these bits of XCR0 say.
constexpr std::uint32_t kAvxRegisters = 0x06;
constexpr std::uint32_t kAvx512Registers = 0xE0;

struct Registers {
  unsigned eax = 0, ebx = 0, ecx = 0, edx = 0;
};

/// All zero if the CPU has no such leaf.
Registers cpuid(unsigned leaf) {
  Registers out;
  __get_cpuid_count(leaf, 0, &out.eax, &out.ebx, &out.ecx, &out.edx);
  return out;
}

std::uint32_t registers_saved() {
  std::uint32_t low = 0;
  __asm__ volatile("xgetbv" : "=a"(low) : "c"(0) : "edx");
  return low;
}
#endif

}  // namespace

CpuFeatures cpu_features() {
  CpuFeatures has;
#if defined(__x86_64__)
  // Under zig, __builtin_cpu_supports denies every feature, so the CPU is asked directly.
  const std::uint32_t basic = cpuid(1).ecx;
  const Registers extended = cpuid(7);
  const std::uint32_t saved = (basic & bit_OSXSAVE) != 0 ? registers_saved() : 0;
  has.sse4_2 = (basic & bit_SSE4_2) != 0;
  has.popcnt = (basic & bit_POPCNT) != 0;
  has.avx = (basic & bit_AVX) != 0 && (saved & kAvxRegisters) == kAvxRegisters;
  has.avx2 = has.avx && (extended.ebx & bit_AVX2) != 0;
  has.fma = has.avx && (basic & bit_FMA) != 0;
  has.f16c = has.avx && (basic & bit_F16C) != 0;
  has.avx512f = has.avx && (extended.ebx & bit_AVX512F) != 0 &&
                (saved & kAvx512Registers) == kAvx512Registers;
  has.avx512bw = has.avx512f && (extended.ebx & bit_AVX512BW) != 0;
  has.avx512dq = has.avx512f && (extended.ebx & bit_AVX512DQ) != 0;
  has.avx512vl = has.avx512f && (extended.ebx & bit_AVX512VL) != 0;
  has.avx512vnni = has.avx512f && (extended.ecx & bit_AVX512VNNI) != 0;
#elif defined(__aarch64__)
  has.neon = true;
#ifdef __linux__
  const unsigned long bits = getauxval(AT_HWCAP);
  has.arm_v8_2 = (bits & HWCAP_ATOMICS) != 0 && (bits & HWCAP_ASIMDRDM) != 0;
  has.arm_dot = (bits & HWCAP_ASIMDDP) != 0;
  has.arm_crc = (bits & HWCAP_CRC32) != 0;
#elif defined(__APPLE__)
  has.arm_v8_2 = has.arm_dot = has.arm_crc = true;  // as in every Mac with such a CPU
#endif
#endif
  return has;
}

std::size_t usable_cpus() {
  using Clock = std::chrono::steady_clock;
  static std::atomic<Clock::time_point> expires{};
  static std::atomic<const System*> asked = nullptr;
  static std::atomic<double> quota = 0;
  if (asked != &os() || Clock::now() >= expires.load()) {
    quota = cpu_quota().value_or(0);
    asked = &os();
    expires = Clock::now() + kQuotaLifetime;
  }
  const auto allowed = static_cast<double>(std::max<std::size_t>(os().allowed_cpus(), 1));
  const double limit = quota;
  return static_cast<std::size_t>(limit > 0 ? std::min(allowed, std::ceil(limit)) : allowed);
}

}  // namespace vecmend
