#pragma once

// What Linux says of the process and of its control groups. Elsewhere there are no limits to find.

#include <cstddef>
#include <optional>

namespace vecmend {

/// The CPU time that the process's control groups allow it, in CPUs. Nothing if there is no limit.
std::optional<double> cpu_quota();

/// The machine's memory, or what the control groups allow if that is less.
std::size_t usable_memory();

/// The memory that the process holds, apart from pages of files. Zero if the system does not say.
std::size_t resident_memory();

}  // namespace vecmend
