#include "platform/parallel.h"

#include <algorithm>
#include <atomic>
#include <chrono>
#include <exception>
#include <thread>
#include <utility>

#include "platform/background_task.h"
#include "platform/cpu.h"
#include "platform/thread_pool.h"
#include "vecmend/error.h"

namespace vecmend {
namespace {

constexpr std::chrono::milliseconds kProgressInterval{20};
/// A pause is rare and lasts for milliseconds, so both sides simply look again this often.
constexpr std::chrono::microseconds kPausePoll{100};
constexpr std::size_t kMaxThreads = 1024;

thread_local ParallelLoop* reporting_loop = nullptr;

}  // namespace

/// What the threads of one loop share.
class ParallelLoop {
 public:
  using Body = std::function<bool(std::size_t, std::size_t)>;

  ParallelLoop(std::size_t count, std::size_t step, std::size_t helpers, const Body& body)
      : count_(count), step_(step), body_(body), helpers_(helpers, help_) {}

  /// Does the calling thread's share, and waits for the rest. Returns how many items were done.
  std::size_t run(const WorkOptions& work, std::string_view stage) {
    outer_ = std::exchange(reporting_loop, this);
    std::chrono::steady_clock::time_point due;
    take_runs([&] {
      if (!work.progress || std::chrono::steady_clock::now() < due) return;
      work.progress(stage, done(), count_);
      due = std::chrono::steady_clock::now() + kProgressInterval;
      require_helpers();
    });
    reporting_loop = outer_;
    helpers_.dismiss();
    if (failure_) std::rethrow_exception(failure_);
    require_helpers();
    return done();
  }

  [[nodiscard]] ParallelLoop* outer() const { return outer_; }

  void pause() {
    ++pauses_;
    while (active_helpers_ > 0) {
      require_helpers();
      std::this_thread::sleep_for(kPausePoll);
    }
  }
  void resume() { --pauses_; }

 private:
  [[nodiscard]] std::size_t done() const { return std::min<std::size_t>(next_, count_); }

  void require_helpers() const {
    if (helpers_.left_behind()) {
      throw Error("this process was forked in the midst of work that other threads were sharing");
    }
  }

  template <class Between>
  void take_runs(Between between) {
    try {
      while (!stopped_ && next_ < count_) {
        between();
        const std::size_t first = next_.fetch_add(step_);
        if (first < count_ && !body_(first, std::min(first + step_, count_))) stopped_ = true;
      }
    } catch (...) {
      stopped_ = true;
      if (!failed_.exchange(true)) failure_ = std::current_exception();
    }
  }

  void help() {
    ++active_helpers_;
    take_runs([this] {
      while (pauses_ > 0) {
        --active_helpers_;
        while (pauses_ > 0) std::this_thread::sleep_for(kPausePoll);
        ++active_helpers_;
      }
    });
    --active_helpers_;
  }

  std::size_t count_;
  std::size_t step_;
  const Body& body_;
  ParallelLoop* outer_ = nullptr;
  std::atomic<std::size_t> next_ = 0;
  std::atomic<bool> stopped_ = false;
  std::atomic<bool> failed_ = false;
  std::exception_ptr failure_;
  std::atomic<int> pauses_ = 0;
  std::atomic<int> active_helpers_ = 0;
  std::function<void()> help_ = [this] { help(); };
  Helpers helpers_;  // last, since they start at once
};

std::size_t thread_count(const WorkOptions& work) {
  return std::min(work.threads > 0 ? work.threads : usable_cpus(), kMaxThreads);
}

WorkOptions part_of(const WorkOptions& work, std::size_t done, std::size_t total) {
  if (!work.progress) return work;
  return {work.threads,
          [&work, done, total](std::string_view stage, std::size_t more, std::size_t) {
            work.progress(stage, done + more, total);
          }};
}

WorkOptions without_deferred(const WorkOptions& work, const std::atomic<std::size_t>& deferred) {
  if (!work.progress) return work;
  return {work.threads, [&work, &deferred, most = std::size_t{0}](
                            std::string_view stage, std::size_t done, std::size_t total) mutable {
            most = std::max(most, done - std::min<std::size_t>(done, deferred));
            work.progress(stage, most, total);
          }};
}

WorkOptions last_part_of(const WorkOptions& work, std::size_t count, std::size_t total) {
  if (!work.progress) return work;
  return {work.threads,
          [&work, count, total](std::string_view stage, std::size_t done, std::size_t all) {
            work.progress(stage, total - count + done * count / all, total);
          }};
}

std::size_t parallel_ranges_while(std::size_t count, std::size_t step, const WorkOptions& work,
                                  std::string_view stage,
                                  const std::function<bool(std::size_t, std::size_t)>& body) {
  if (count == 0) return 0;
  const std::size_t ranges = (count + step - 1) / step;
  const std::size_t helpers = ranges > 1 ? std::min(ranges, thread_count(work)) - 1 : 0;
  const std::size_t done = ParallelLoop(count, step, helpers, body).run(work, stage);
  if (work.progress) work.progress(stage, done, count);
  return done;
}

void parallel_ranges(std::size_t count, std::size_t step, const WorkOptions& work,
                     std::string_view stage,
                     const std::function<void(std::size_t, std::size_t)>& body) {
  parallel_ranges_while(count, step, work, stage, [&](std::size_t first, std::size_t last) {
    body(first, last);
    return true;
  });
}

void parallel_for(std::size_t count, const WorkOptions& work, std::string_view stage,
                  const std::function<void(std::size_t)>& body) {
  parallel_ranges_while(count, 1, work, stage, [&](std::size_t item, std::size_t) {
    body(item);
    return true;
  });
}

PausedLoops::PausedLoops() : innermost_(reporting_loop) {
  for (ParallelLoop* loop = innermost_; loop != nullptr; loop = loop->outer()) loop->pause();
}

PausedLoops::~PausedLoops() {
  for (ParallelLoop* loop = innermost_; loop != nullptr; loop = loop->outer()) loop->resume();
}

void run_detachably(const WorkOptions& work, std::string_view stage, std::function<void()> task) {
  if (!work.progress) return task();
  BackgroundTask(std::move(task)).finish(work, stage);
}

}  // namespace vecmend
