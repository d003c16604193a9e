#pragma once

#include <cstddef>
#include <functional>

namespace vecmend {

class ThreadPool;

/// Threads borrowed from the process's pool, which each run `task` once.
///
/// The pool starts threads as they are needed, and a thread that has been idle for a while ends. A
/// forked child starts with an empty pool. Fewer threads than were asked for may come, or none, so
/// the caller must be able to do all the work itself.
class Helpers {
 public:
  /// `task` must not throw, and must outlive this object.
  Helpers(std::size_t count, const std::function<void()>& task);
  ~Helpers() { dismiss(); }
  Helpers(const Helpers&) = delete;
  Helpers& operator=(const Helpers&) = delete;

  /// Waits for those that have started, and sends no more.
  void dismiss() noexcept;

  /// Whether the process has forked since, and this is the child, which does not have the threads.
  [[nodiscard]] bool left_behind() const;

 private:
  friend class ThreadPool;

  const std::function<void()>& task_;
  ThreadPool* pool_ = nullptr;
  // The pool's mutex guards these two.
  std::size_t wanted_;
  std::size_t working_ = 0;
};

}  // namespace vecmend
