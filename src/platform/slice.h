#pragma once

#include <atomic>
#include <coroutine>
#include <cstddef>
#include <functional>
#include <limits>
#include <string_view>

#include "support/job.h"
#include "support/work_meter.h"
#include "vecmend/options.h"

namespace vecmend {

/// What a loop reports its progress as. It may be one of several equal parts of a stage.
struct Stage {
  // NOLINTNEXTLINE(google-explicit-constructor): most loops are a whole stage
  Stage(const char* stage_name, std::size_t this_part = 0, std::size_t all_parts = 1)
      : name(stage_name), part(this_part), parts(all_parts) {}

  std::string_view name;
  std::size_t part;
  std::size_t parts;
};

/// Runs one job at a time, until an allowance of work is spent.
///
/// A job does its work in the loops below, and can stop between any two of their items. Other
/// writes may come before it goes on, so each item must leave the index whole.
class Slice {
 public:
  static constexpr WorkUnits kUnlimited = std::numeric_limits<WorkUnits>::max();

  /// Starts a new allowance. `work` must last for as long as run() is called with it.
  void open(const WorkOptions& work, WorkUnits allowance);

  /// Starts the job, or goes on with it. Returns whether it has ended, or throws what it threw.
  bool run(Job& job);
  /// For when a job has been destroyed half done.
  void forget_job() { stopped_at_ = nullptr; }

  [[nodiscard]] const WorkOptions& work() const { return *work_; }
  [[nodiscard]] bool is_unlimited() const { return allowance_ == kUnlimited; }
  [[nodiscard]] bool is_spent() const { return spent_ >= allowance_; }

  using Item = std::function<void(std::size_t)>;
  using Run = std::function<void(std::size_t, std::size_t)>;

  /// Like parallel_for() and parallel_ranges().
  Job for_each(std::size_t count, Stage stage, Item body);
  Job for_ranges(std::size_t count, std::size_t step, Stage stage, Run body);
  /// On the calling thread alone. With no stage, it reports no progress.
  Job in_order(std::size_t count, Item body, std::string_view stage = {});

  /// Goes before a step of some milliseconds that cannot be cut, so that it starts a slice.
  Job start_afresh();

 private:
  struct Suspend : std::suspend_always {
    void await_suspend(std::coroutine_handle<> job) const { slice->stopped_at_ = job; }
    Slice* slice;
  };
  Suspend suspend() { return {{}, this}; }

  std::size_t run_ranges(std::size_t done, std::size_t count, std::size_t step, Stage stage,
                         const Run& body);
  std::size_t run_in_order(std::size_t done, std::size_t count, std::string_view stage,
                           const Item& body);

  const WorkOptions* work_ = nullptr;
  WorkUnits allowance_ = 0;
  std::atomic<WorkUnits> spent_ = 0;
  std::coroutine_handle<> stopped_at_;
};

/// Runs the job that `make(slice)` returns, from start to end.
template <class Make>
void run_whole(const WorkOptions& work, Make make) {
  Slice slice;
  slice.open(work, Slice::kUnlimited);
  Job job = make(slice);
  slice.run(job);
}

}  // namespace vecmend
