#include "platform/parallel.h"

#include <sched.h>

#include <algorithm>
#include <atomic>
#include <chrono>
#include <exception>
#include <future>
#include <thread>
#include <utility>
#include <vector>

namespace vecmend {
namespace {

constexpr std::chrono::milliseconds kProgressInterval{20};
constexpr std::size_t kMaxThreads = 1024;

}  // namespace

std::size_t thread_count(const WorkOptions& work) {
  if (work.threads > 0) return std::min(work.threads, kMaxThreads);
#ifdef __linux__
  if (cpu_set_t cores; sched_getaffinity(0, sizeof cores, &cores) == 0) {
    return static_cast<std::size_t>(CPU_COUNT(&cores));
  }
#endif
  return std::max(1U, std::thread::hardware_concurrency());
}

WorkOptions part_of(const WorkOptions& work, std::size_t done, std::size_t total) {
  if (!work.progress) return work;
  return {work.threads,
          [&work, done, total](std::string_view stage, std::size_t more, std::size_t) {
            work.progress(stage, done + more, total);
          }};
}

void parallel_ranges(std::size_t count, std::size_t step, const WorkOptions& work,
                     std::string_view stage,
                     const std::function<void(std::size_t, std::size_t)>& body) {
  if (count == 0) return;
  std::atomic<std::size_t> next = 0;
  std::atomic<bool> failed = false;
  std::exception_ptr failure;

  const auto run = [&](bool reports) {
    try {
      std::chrono::steady_clock::time_point due;
      for (std::size_t first = 0; !failed && (first = next.fetch_add(step)) < count;) {
        if (reports && std::chrono::steady_clock::now() >= due) {
          work.progress(stage, first, count);
          due = std::chrono::steady_clock::now() + kProgressInterval;
        }
        body(first, std::min(first + step, count));
      }
    } catch (...) {
      if (!failed.exchange(true)) failure = std::current_exception();
    }
  };

  const std::size_t ranges = (count + step - 1) / step;
  const std::size_t helper_count = ranges > 1 ? std::min(ranges, thread_count(work)) - 1 : 0;
  std::vector<std::thread> helpers;
  helpers.reserve(helper_count);
  try {
    while (helpers.size() < helper_count) helpers.emplace_back(run, false);
  } catch (const std::exception&) {
    // The threads that did start do the work.
  }
  run(static_cast<bool>(work.progress));
  for (auto& helper : helpers) helper.join();
  if (failure) std::rethrow_exception(failure);
  if (work.progress) work.progress(stage, count, count);
}

void parallel_for(std::size_t count, const WorkOptions& work, std::string_view stage,
                  const std::function<void(std::size_t)>& body) {
  parallel_ranges(count, 1, work, stage, [&](std::size_t item, std::size_t) { body(item); });
}

void run_detachably(const WorkOptions& work, std::string_view stage, std::function<void()> task) {
  if (!work.progress) return task();
  std::packaged_task<void()> packaged(std::move(task));
  std::future<void> result = packaged.get_future();
  std::thread(std::move(packaged)).detach();
  while (result.wait_for(kProgressInterval) != std::future_status::ready)
    work.progress(stage, 0, 1);
  result.get();
}

}  // namespace vecmend
