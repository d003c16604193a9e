#include "platform/turn_lock.h"

#include <chrono>

#include "platform/system.h"
#include "vecmend/error.h"

namespace vecmend {

TurnLock::TurnLock() : process_(os().process_id()) {}

void TurnLock::note_holder() {
  holder_ = std::this_thread::get_id();
  // Whoever was waiting in the parent is not in a forked child.
  if (const std::int64_t process = os().process_id(); process_ != process) {
    waiting_ = 0;
    process_ = process;
  }
}

void TurnLock::lock() {
  // Long enough for another thread of a new child to take the lock and say so.
  constexpr int kMostMilliseconds = 100;
  if (held_by_this_thread()) {
    throw InvalidArgument(
        "an index cannot be changed from its own progress callback, or from a signal handler while "
        "it is being changed");
  }
  if (mutex_.try_lock()) return note_holder();
  // Until the lock has been taken in this process, its holder may be a thread that fork() left
  // behind.
  for (int waited = 0; process_ != os().process_id(); ++waited) {
    if (mutex_.try_lock()) return note_holder();
    if (waited == kMostMilliseconds) {
      throw Error(
          "this process was forked while another thread was changing the index, so it can "
          "search the index but not change or save it");
    }
    std::this_thread::sleep_for(std::chrono::milliseconds(1));
  }
  ++waiting_;
  mutex_.lock();
  --waiting_;
  note_holder();
}

bool TurnLock::try_lock() {
  if ((waiting_ > 0 && process_ == os().process_id()) || !mutex_.try_lock()) return false;
  note_holder();
  return true;
}

void TurnLock::unlock() {
  holder_ = std::thread::id();
  mutex_.unlock();
}

}  // namespace vecmend
