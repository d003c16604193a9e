#include "platform/cpu.h"

#if defined(__x86_64__)
#include <cpuid.h>
#elif defined(__aarch64__) && defined(__linux__)
#include <sys/auxv.h>
#endif

#include <algorithm>
#include <array>
#include <atomic>
#include <chrono>
#include <cmath>
#include <sstream>
#include <string>

#include "platform/file.h"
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

/// Empty if there is no such file.
std::istringstream read_system_file(const std::filesystem::path& path) {
  const Descriptor file(os().open(path, OpenMode::kRead));
  std::string all;
  std::array<char, 4096> part{};
  while (file) {
    const std::int64_t count =
        os().read_at(file.number(), all.size(), std::as_writable_bytes(std::span(part)));
    if (count <= 0) break;
    all.append(part.data(), static_cast<std::size_t>(count));
  }
  return std::istringstream(all);
}

bool lists_cpu(const std::string& names) {
  return ("," + names + ",").find(",cpu,") != std::string::npos;
}

/// The process's group in the hierarchy of version 2, or in the one of version 1 that rules CPUs.
std::filesystem::path own_group(bool version_2) {
  std::istringstream groups = read_system_file("/proc/self/cgroup");
  for (std::string number, controllers, path; std::getline(groups, number, ':') &&
                                              std::getline(groups, controllers, ':') &&
                                              std::getline(groups, path);) {
    if (version_2 ? controllers.empty() : lists_cpu(controllers)) return path;
  }
  return {};
}

/// A group with no limit says "max" in version 2, and -1 in version 1.
std::optional<double> quota_of_group(const std::filesystem::path& folder, bool version_2) {
  double quota = 0;
  double period = 0;
  if (version_2) {
    read_system_file(folder / "cpu.max") >> quota >> period;
  } else {
    read_system_file(folder / "cpu.cfs_quota_us") >> quota;
    read_system_file(folder / "cpu.cfs_period_us") >> period;
  }
  return quota > 0 && period > 0 ? std::optional(quota / period) : std::nullopt;
}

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

// The limit is the least of the group's own and those of the groups above it. A container sees only
// a part of the hierarchy, which starts at the root of its mount.
std::optional<double> cpu_quota() {
  std::optional<double> least;
  std::istringstream mounts = read_system_file("/proc/self/mountinfo");
  for (std::string line; std::getline(mounts, line);) {
    std::string skipped, root, mount_point, type, options;
    std::istringstream fields(line);
    fields >> skipped >> skipped >> skipped >> root >> mount_point;
    while (fields >> skipped && skipped != "-") {
    }
    fields >> type >> skipped >> options;
    const bool version_2 = type == "cgroup2";
    if (!version_2 && !(type == "cgroup" && lists_cpu(options))) continue;

    std::filesystem::path folder = mount_point;
    const auto take_in = [&] {
      const std::optional<double> quota = quota_of_group(folder, version_2);
      if (quota) least = std::min(*quota, least.value_or(*quota));
    };
    take_in();
    for (const std::filesystem::path& part : own_group(version_2).lexically_relative(root)) {
      if (part == "..") break;
      folder /= part;
      take_in();
    }
  }
  return least;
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
