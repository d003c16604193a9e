#pragma once

#include <chrono>
#include <functional>
#include <optional>

namespace vecmend {

class Scheduler;

/// Work that the process's scheduler does in the background, a step at a time.
///
/// The scheduler has a thread for each lane, which exists only while the lane has work to come. All
/// chores share one budget: together they use at most kShare of a core, or the share of the one
/// that asks for most. In a forked child every chore is asleep.
class Chore {
 public:
  using Clock = std::chrono::steady_clock;
  using Delay = Clock::duration;
  /// Returns how soon it wants to run again, or nothing to sleep until it is woken. It must not
  /// throw, nor wait for a step of another chore to begin.
  using Step = std::function<std::optional<Delay>()>;

  /// The chores of a lane take turns, in the order in which they fell due. Steps that wait for the
  /// disk have a lane of their own.
  enum class Lane { kLearning, kSaving };

  static constexpr double kShare = 0.25;

  /// It begins asleep. Make it its owner's last member, so that it stops before the others go.
  Chore(Lane lane, Step step);
  ~Chore() { cancel(); }
  Chore(const Chore&) = delete;
  Chore& operator=(const Chore&) = delete;

  /// A step will begin after this delay, once the budget allows; or sooner, if one is due sooner.
  /// Returns false for want of a thread or of memory, and then a later call tries again.
  bool wake(Delay delay = {}) noexcept;

  /// Puts it to sleep, and waits for a step that is running. Do not call it from that step, or with
  /// a lock that the step takes.
  void cancel() noexcept;

  /// The share of one core that this chore may use, above 0 and at most 1.
  void set_share(double share);

 private:
  friend class Scheduler;

  const Lane lane_;
  const Step step_;
  // The scheduler's mutex guards the rest.
  const Scheduler* home_ = nullptr;
  double share_ = kShare;
  std::optional<Clock::time_point> due_;
  Clock::time_point rested_;
  bool is_running_ = false;
  int cancellers_ = 0;
};

}  // namespace vecmend
