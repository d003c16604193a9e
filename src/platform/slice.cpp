#include "platform/slice.h"

#include <algorithm>
#include <utility>

#include "platform/parallel.h"

namespace vecmend {
namespace {

/// What an item costs that charges nothing itself: a call, and a look at one slot.
constexpr WorkUnits kLeastPerItem = 8;

}  // namespace

void Slice::open(const WorkOptions& work, WorkUnits allowance) {
  work_ = &work;
  allowance_ = allowance;
  spent_ = 0;
}

bool Slice::run(Job& job) {
  const std::coroutine_handle<> stopped_at = std::exchange(stopped_at_, nullptr);
  (stopped_at ? stopped_at : job.await_suspend(std::noop_coroutine())).resume();
  if (!job.await_ready()) return false;
  job.await_resume();
  return true;
}

// These two are kept out of the coroutines, since a job may go on in another thread, and a compiler
// may keep the address of a thread's variable across a suspension.

[[gnu::noinline]] std::size_t Slice::run_ranges(std::size_t done, std::size_t count,
                                                std::size_t step, Stage stage, const Run& body) {
  const auto metered = [&](std::size_t first, std::size_t last) {
    const WorkUnits before = work_charged;
    body(done + first, done + last);
    if (!is_unlimited()) spent_ += work_charged - before + kLeastPerItem * (last - first);
    return !is_spent();
  };
  return done +
         parallel_ranges_while(count - done, step,
                               part_of(*work_, stage.part * count + done, stage.parts * count),
                               stage.name, std::cref(metered));
}

[[gnu::noinline]] std::size_t Slice::run_in_order(std::size_t done, std::size_t count,
                                                  std::string_view stage, const Item& body) {
  constexpr WorkUnits kBetweenReports = 5'000'000;
  if (!stage.empty() && work_->progress) work_->progress(stage, done, count);
  const WorkUnits limit = std::min(kBetweenReports, allowance_ - spent_);
  const WorkUnits before = work_charged;
  for (; done < count && work_charged - before < limit; charge(kLeastPerItem)) body(done++);
  if (!is_unlimited()) spent_ += work_charged - before;
  return done;
}

Job Slice::for_ranges(std::size_t count, std::size_t step, Stage stage, Run body) {
  for (std::size_t done = 0; done < count; done = run_ranges(done, count, step, stage, body)) {
    if (is_spent()) co_await suspend();
  }
}

Job Slice::for_each(std::size_t count, Stage stage, Item body) {
  return for_ranges(count, 1, stage,
                    [each = std::move(body)](std::size_t item, std::size_t) { each(item); });
}

Job Slice::in_order(std::size_t count, Item body, std::string_view stage) {
  for (std::size_t done = 0; done < count; done = run_in_order(done, count, stage, body)) {
    if (is_spent()) co_await suspend();
  }
}

Job Slice::start_afresh() {
  if (is_unlimited()) co_return;
  if (spent_ > 0) co_await suspend();
  if (!is_unlimited()) spent_ = allowance_;
}

}  // namespace vecmend
