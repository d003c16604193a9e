#include "platform/scheduler.h"

#include <algorithm>
#include <array>
#include <condition_variable>
#include <exception>
#include <mutex>
#include <set>
#include <thread>
#include <utility>

#include "platform/per_process.h"
#include "platform/system.h"
#include "support/work_meter.h"

namespace vecmend {

class Scheduler {
 public:
  using Clock = Chore::Clock;

  bool wake(Chore& chore, Chore::Delay delay) {
    const std::lock_guard lock(mutex_);
    adopt(chore);
    enqueue(chore, Clock::now() + delay);
    Lane& lane = lane_of(chore);
    if (!lane.has_thread) os().start_thread([this, &lane] { serve(lane); }).detach();
    return lane.has_thread = true;
  }

  void cancel(Chore& chore) {
    std::unique_lock lock(mutex_);
    adopt(chore);
    ++chore.cancellers_;
    stepped_.wait(lock, [&] { return !chore.is_running_; });
    --chore.cancellers_;
    if (Lane& lane = lane_of(chore); chore.due_) {
      lane.queue.erase({*chore.due_, &chore});
      if (lane.queue.empty()) lane.changed.notify_one();
    }
    chore.due_.reset();
    chore.rested_ = {};
  }

  void set_share(Chore& chore, double share) {
    const std::lock_guard lock(mutex_);
    chore.share_ = share;
  }

 private:
  struct Lane {
    /// Every chore that is due at some time and is not running, soonest first.
    std::set<std::pair<Clock::time_point, Chore*>> queue;
    std::condition_variable changed;
    bool has_thread = false;
  };

  /// A thread that ends frees its working memory.
  static constexpr std::chrono::seconds kIdleLifetime{5};

  /// The time in which so much work would come to this share of a core.
  static Chore::Delay span_of(double cpu_seconds, double share) {
    constexpr double kLongest = 86400;
    return std::chrono::duration_cast<Chore::Delay>(
        std::chrono::duration<double>(std::min(cpu_seconds / share, kLongest)));
  }

  Lane& lane_of(const Chore& chore) { return lanes_[static_cast<std::size_t>(chore.lane_)]; }

  /// What the parent's scheduler noted in a chore does not hold in a forked child.
  void adopt(Chore& chore) const {
    if (std::exchange(chore.home_, this) == this) return;
    chore.due_.reset();
    chore.is_running_ = false;
    chore.cancellers_ = 0;
  }

  void enqueue(Chore& chore, Clock::time_point due) {
    due = std::max(due, chore.rested_);
    if (chore.due_ && *chore.due_ <= due) return;
    if (Lane& lane = lane_of(chore); !chore.is_running_) {
      const auto entry = lane.queue.emplace(due, &chore).first;
      if (entry == lane.queue.begin()) lane.changed.notify_one();
      if (chore.due_) lane.queue.erase({*chore.due_, &chore});
    }
    chore.due_ = due;
  }

  /// The system often wakes a search on the core that is learning, and would leave it waiting for
  /// milliseconds. A step may hold up a writer, so on a busy core it still takes its share.
  static void offer_core() noexcept {
    thread_local Clock::time_point next_offer;
    const Clock::time_point start = Clock::now();
    if (start < next_offer) return;
    std::this_thread::yield();
    next_offer = start + std::chrono::duration_cast<Chore::Delay>((Clock::now() - start) /
                                                                  (1 - Chore::kShare));
  }

  void serve(Lane& lane) {
    if (&lane == &lanes_[static_cast<std::size_t>(Chore::Lane::kLearning)])
      pause_in_work = offer_core;
    std::unique_lock lock(mutex_);
    // It looks at the budget once for each step, so that the other lane cannot keep it waiting.
    Clock::time_point allowed = rested_;
    while (lane.changed.wait_for(lock, kIdleLifetime, [&] { return !lane.queue.empty(); })) {
      const Clock::time_point due = std::max(lane.queue.begin()->first, allowed);
      if (Clock::now() >= due) {
        run_first(lane, lock);
        allowed = rested_;
      } else {
        lane.changed.wait_until(lock, due);
      }
    }
    lane.has_thread = false;
  }

  void run_first(Lane& lane, std::unique_lock<std::mutex>& lock) {
    auto entry = lane.queue.extract(lane.queue.begin());
    Chore& chore = *entry.value().second;
    chore.due_.reset();
    chore.is_running_ = true;
    lock.unlock();
    const Clock::time_point start = Clock::now();
    const double before = os().thread_cpu_seconds();
    const std::optional<Chore::Delay> delay = chore.step_();
    const double worked = os().thread_cpu_seconds() - before;
    lock.lock();

    // Resting in proportion to the work keeps to the budgets. A chore that asks for less than the
    // common share holds up only itself.
    chore.rested_ = start + span_of(worked, chore.share_);
    rested_ = std::max(rested_, start) + span_of(worked, std::max(chore.share_, Chore::kShare));
    if (delay) enqueue(chore, Clock::now() + *delay);
    if (chore.cancellers_ > 0) chore.due_.reset();
    if (chore.due_) {
      chore.due_ = entry.value().first = std::max({*chore.due_, chore.rested_, Clock::now()});
      lane.queue.insert(std::move(entry));
    }
    chore.is_running_ = false;
    stepped_.notify_all();
  }

  std::mutex mutex_;
  std::condition_variable stepped_;
  std::array<Lane, 2> lanes_;
  /// When all the work so far will have come within the budget.
  Clock::time_point rested_;
};

namespace {

[[maybe_unused]] const AtLoad kForgetsTheSchedulerInAChild([] {
  os().on_fork(nullptr, nullptr, PerProcess<Scheduler>::forget);
});

}  // namespace

Chore::Chore(Lane lane, Step step) : lane_(lane), step_(std::move(step)) {}

bool Chore::wake(Delay delay) noexcept {
  try {
    return PerProcess<Scheduler>::get().wake(*this, delay);
  } catch (const std::exception&) {
    return false;
  }
}

void Chore::cancel() noexcept {
  if (Scheduler* scheduler = PerProcess<Scheduler>::if_made()) scheduler->cancel(*this);
}

void Chore::set_share(double share) {
  PerProcess<Scheduler>::get().set_share(*this, share);
}

}  // namespace vecmend
