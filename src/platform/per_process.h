#pragma once

#include <atomic>
#include <memory>

namespace vecmend {

/// The process's one T, made at first use, for an object that owns threads.
///
/// None is ever destroyed: its threads may outlive main(), and a forked child's copy may be locked.
template <class T>
class PerProcess {
 public:
  static T& get() {
    T* known = current_;
    if (known != nullptr) return *known;
    auto made = std::make_unique<T>();
    return current_.compare_exchange_strong(known, made.get()) ? *made.release() : *known;
  }

  /// Null before the first use.
  static T* if_made() { return current_; }

  /// To be registered as the handler of a forked child, which then makes a T of its own.
  static void forget() { current_ = nullptr; }

 private:
  static inline std::atomic<T*> current_ = nullptr;
};

}  // namespace vecmend
