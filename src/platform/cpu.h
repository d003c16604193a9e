#pragma once

#include <cstddef>

namespace vecmend {

/// The instructions that kernels use, and that both the CPU and the system support.
struct CpuFeatures {
  bool sse4_2 = false;
  bool popcnt = false;
  bool avx = false;
  bool avx2 = false;
  bool fma = false;
  bool f16c = false;
  bool avx512f = false;
  bool avx512bw = false;
  bool avx512dq = false;
  bool avx512vl = false;
  bool avx512vnni = false;

  bool neon = false;
  /// What a compiler may assume of ARMv8.2: atomics and rounding multiplies.
  bool arm_v8_2 = false;
  bool arm_dot = false;
  bool arm_crc = false;
};

CpuFeatures cpu_features();

/// How many threads can run at once, given the affinity mask and the quota. At least one.
std::size_t usable_cpus();

}  // namespace vecmend
