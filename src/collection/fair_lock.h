#pragma once

#include <mutex>
#include <shared_mutex>

namespace vecmend {

/// A lock for readers and a writer, at which new readers queue behind a writer that is waiting.
class FairLock {
 public:
  void lock() {
    const std::lock_guard queue(queue_);
    lock_.lock();
  }
  void unlock() { lock_.unlock(); }

  void lock_shared() {
    const std::lock_guard queue(queue_);
    lock_.lock_shared();
  }
  void unlock_shared() { lock_.unlock_shared(); }

 private:
  std::mutex queue_;
  std::shared_mutex lock_;
};

}  // namespace vecmend
