#pragma once

#include <atomic>
#include <cstddef>
#include <functional>
#include <string_view>

#include "vecmend/options.h"

namespace vecmend {

/// The number of threads that `work` asks for, at least one.
std::size_t thread_count(const WorkOptions& work);

/// For a loop that is one part of longer work: its progress counts on from `done` of `total`.
WorkOptions part_of(const WorkOptions& work, std::size_t done, std::size_t total);

/// For a loop that defers some of its items: its progress leaves those out, and never falls.
WorkOptions without_deferred(const WorkOptions& work, const std::atomic<std::size_t>& deferred);
/// For the work on those: whatever it counts, its progress runs through the last `count` of
/// `total`.
WorkOptions last_part_of(const WorkOptions& work, std::size_t count, std::size_t total);

/// Calls `body(item)` for each item below `count`, on the calling thread and as many more as `work`
/// allows. Items are started in order. The first exception stops the loop and is rethrown.
void parallel_for(std::size_t count, const WorkOptions& work, std::string_view stage,
                  const std::function<void(std::size_t)>& body);

/// The same over runs of up to `step` items: `body(first, last)`, with `last` excluded.
void parallel_ranges(std::size_t count, std::size_t step, const WorkOptions& work,
                     std::string_view stage,
                     const std::function<void(std::size_t, std::size_t)>& body);

/// The same, but no run is started once one has returned false. Returns how many items were done.
std::size_t parallel_ranges_while(std::size_t count, std::size_t step, const WorkOptions& work,
                                  std::string_view stage,
                                  const std::function<bool(std::size_t, std::size_t)>& body);

class ParallelLoop;

/// For use in a progress callback. While it lives, every loop that is reporting on this thread
/// stands still between two of its items.
class PausedLoops {
 public:
  PausedLoops();
  ~PausedLoops();
  PausedLoops(const PausedLoops&) = delete;
  PausedLoops& operator=(const PausedLoops&) = delete;

 private:
  ParallelLoop* innermost_;
};

/// Runs a task that cannot report progress, and reports for it. If the callback throws, the task is
/// left to finish alone, so it must own everything that it uses.
void run_detachably(const WorkOptions& work, std::string_view stage, std::function<void()> task);

}  // namespace vecmend
