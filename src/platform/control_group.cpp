#include "platform/control_group.h"

#include <algorithm>
#include <array>
#include <sstream>
#include <string>

#include "platform/file.h"
#include "platform/system.h"

namespace vecmend {
namespace {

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

bool lists(const std::string& names, const std::string& name) {
  return ("," + names + ",").find("," + name + ",") != std::string::npos;
}

/// The process's group in the hierarchy of version 2, or in this controller's of version 1.
std::filesystem::path own_group(const std::string& controller, bool version_2) {
  std::istringstream groups = read_system_file("/proc/self/cgroup");
  for (std::string number, controllers, path; std::getline(groups, number, ':') &&
                                              std::getline(groups, controllers, ':') &&
                                              std::getline(groups, path);) {
    if (version_2 ? controllers.empty() : lists(controllers, controller)) return path;
  }
  return {};
}

/// Reads one group's limit. It is not above zero if there is none.
using ReadLimit = double (*)(const std::filesystem::path& folder, bool version_2);

// The limit is the least of the group's own and those of the groups above it. A container sees only
// a part of the hierarchy, which starts at the root of its mount.
std::optional<double> least_limit(const std::string& controller, ReadLimit read) {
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
    if (!version_2 && !(type == "cgroup" && lists(options, controller))) continue;

    std::filesystem::path folder = mount_point;
    const auto take_in = [&] {
      const double limit = read(folder, version_2);
      if (limit > 0) least = std::min(limit, least.value_or(limit));
    };
    take_in();
    for (const std::filesystem::path& part :
         own_group(controller, version_2).lexically_relative(root)) {
      if (part == "..") break;
      folder /= part;
      take_in();
    }
  }
  return least;
}

/// A group with no limit says "max" in version 2, and -1 in version 1.
double quota_of_group(const std::filesystem::path& folder, bool version_2) {
  double quota = 0;
  double period = 0;
  if (version_2) {
    read_system_file(folder / "cpu.max") >> quota >> period;
  } else {
    read_system_file(folder / "cpu.cfs_quota_us") >> quota;
    read_system_file(folder / "cpu.cfs_period_us") >> period;
  }
  return period > 0 ? quota / period : 0;
}

double memory_of_group(const std::filesystem::path& folder, bool version_2) {
  double bytes = 0;
  read_system_file(folder / (version_2 ? "memory.max" : "memory.limit_in_bytes")) >> bytes;
  return bytes;
}

}  // namespace

std::optional<double> cpu_quota() {
  return least_limit("cpu", quota_of_group);
}

std::size_t usable_memory() {
  const auto physical = static_cast<double>(os().physical_memory());
  return static_cast<std::size_t>(
      std::min(physical, least_limit("memory", memory_of_group).value_or(physical)));
}

std::size_t resident_memory() {
  std::size_t reserved = 0;
  std::size_t resident = 0;
  std::size_t of_files = 0;
  read_system_file("/proc/self/statm") >> reserved >> resident >> of_files;
  return (resident - std::min(resident, of_files)) * os().page_size();
}

}  // namespace vecmend
