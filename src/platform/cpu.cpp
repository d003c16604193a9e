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
  // These also ask whether the system saves the wide registers. Clang 14's cannot ask for F16C.
  __builtin_cpu_init();
  has.sse4_2 = __builtin_cpu_supports("sse4.2");
  has.popcnt = __builtin_cpu_supports("popcnt");
  has.avx = __builtin_cpu_supports("avx");
  has.avx2 = __builtin_cpu_supports("avx2");
  has.fma = __builtin_cpu_supports("fma");
  has.avx512f = __builtin_cpu_supports("avx512f");
  has.avx512bw = __builtin_cpu_supports("avx512bw");
  has.avx512dq = __builtin_cpu_supports("avx512dq");
  has.avx512vl = __builtin_cpu_supports("avx512vl");
  has.avx512vnni = __builtin_cpu_supports("avx512vnni");
  unsigned unused = 0;
  unsigned ecx = 0;
  has.f16c =
      has.avx && __get_cpuid(1, &unused, &unused, &ecx, &unused) != 0 && (ecx & bit_F16C) != 0;
#elif defined(__aarch64__)
  has.neon = true;
#ifdef __linux__
  const unsigned long bits = getauxval(AT_HWCAP);
  has.arm_v8_2 = (bits & HWCAP_ATOMICS) != 0 && (bits & HWCAP_ASIMDRDM) != 0;
  has.arm_dot = (bits & HWCAP_ASIMDDP) != 0;
  has.arm_crc = (bits & HWCAP_CRC32) != 0;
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
