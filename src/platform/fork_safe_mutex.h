#pragma once

#include <mutex>

namespace vecmend {

/// A mutex that fork() waits for, so that the child never inherits it locked by a thread that the
/// child does not have. Its holder must not wait for user code, which may be the one forking.
class ForkSafeMutex {
 public:
  /// A thread that holds one may take, or wait for a thread that takes, only one of a later level.
  enum class Level { kOutermost, kOuter, kInner };

  explicit ForkSafeMutex(Level level = Level::kInner);
  ~ForkSafeMutex();
  ForkSafeMutex(const ForkSafeMutex&) = delete;
  ForkSafeMutex& operator=(const ForkSafeMutex&) = delete;

  void lock() { mutex_.lock(); }
  bool try_lock() { return mutex_.try_lock(); }
  void unlock() { mutex_.unlock(); }

 private:
  std::mutex mutex_;
  Level level_;
};

}  // namespace vecmend
