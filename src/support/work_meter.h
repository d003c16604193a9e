#pragma once

#include <cstdint>

namespace vecmend {

/// An amount of work, counted from what was done and not by a clock, so that the same calls always
/// stop at the same place. A unit is about a nanosecond of a current core.
using WorkUnits = std::uint64_t;

/// All the work that this thread has been charged for.
inline thread_local WorkUnits work_charged = 0;

/// If a thread sets this, it is called each time that the thread has done about so much more work.
inline constexpr WorkUnits kWorkPerPause = WorkUnits{1} << 16;
inline thread_local void (*pause_in_work)() noexcept = nullptr;

/// The few routines that take most of the time, such as a walk, say here how much they did.
inline void charge(WorkUnits units) {
  work_charged += units;
  if (work_charged % kWorkPerPause < units && pause_in_work != nullptr) [[unlikely]]
    pause_in_work();
}

}  // namespace vecmend
