#pragma once

#include <cstdint>
#include <functional>
#include <future>
#include <memory>
#include <string_view>

#include "vecmend/options.h"

namespace vecmend {

/// Work that cannot be cut into slices, run on a thread of its own.
///
/// If this object goes first, the task is left to finish alone, so it must own everything that it
/// uses. A forked child, which does not have the thread, runs it again from the start.
class BackgroundTask {
 public:
  explicit BackgroundTask(std::function<void()> task);
  ~BackgroundTask();
  BackgroundTask(const BackgroundTask&) = delete;
  BackgroundTask& operator=(const BackgroundTask&) = delete;

  /// Whether finish() would return without waiting.
  [[nodiscard]] bool is_done();

  /// Waits for the task, reporting progress meanwhile, and rethrows what it threw. Call it once.
  void finish(const WorkOptions& work, std::string_view stage);

 private:
  void start();
  bool abandon_if_forked();

  std::function<void()> task_;
  std::int64_t process_ = 0;
  std::unique_ptr<std::future<void>> result_;
};

}  // namespace vecmend
