#pragma once

#include <atomic>
#include <cstdint>
#include <mutex>
#include <thread>

namespace vecmend {

/// The lock that an index's writers take turns at. It throws where a wait would never end.
class TurnLock {
 public:
  TurnLock();

  void lock();
  /// Also fails if another thread is waiting, so that work which can wait lets it go first.
  bool try_lock();
  void unlock();

  /// If so, the caller is in a progress callback, or in a signal handler that one has run.
  [[nodiscard]] bool held_by_this_thread() const { return holder_ == std::this_thread::get_id(); }

 private:
  void note_holder();

  std::mutex mutex_;
  std::atomic<std::thread::id> holder_;
  std::atomic<int> waiting_ = 0;
  /// Where the lock was last taken.
  std::atomic<std::int64_t> process_;
};

}  // namespace vecmend
