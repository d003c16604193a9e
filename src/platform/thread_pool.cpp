#include "platform/thread_pool.h"

#include <algorithm>
#include <chrono>
#include <condition_variable>
#include <exception>
#include <mutex>
#include <vector>

#include "platform/per_process.h"
#include "platform/system.h"

namespace vecmend {

class ThreadPool {
 public:
  void send(Helpers& helpers) {
    const std::lock_guard lock(mutex_);
    requests_.push_back(&helpers);
    wanted_ += helpers.wanted_;
    for (std::size_t i = 0; i < std::min(helpers.wanted_, idle_); ++i) requested_.notify_one();
    try {
      for (; idle_ < wanted_; ++idle_) os().start_thread([this] { serve(); }).detach();
    } catch (const std::exception&) {
      // The threads that there are do the work.
    }
  }

  void recall(Helpers& helpers) {
    std::unique_lock lock(mutex_);
    std::erase(requests_, &helpers);
    wanted_ -= helpers.wanted_;
    helpers.wanted_ = 0;
    finished_.wait(lock, [&] { return helpers.working_ == 0; });
  }

 private:
  /// Long enough to span the gaps in any steady traffic. A thread that ends frees its working
  /// memory.
  static constexpr std::chrono::seconds kIdleLifetime{5};

  void serve() {
    std::unique_lock lock(mutex_);
    while (requested_.wait_for(lock, kIdleLifetime, [this] { return !requests_.empty(); })) {
      Helpers& helpers = *requests_.front();
      if (--helpers.wanted_ == 0) requests_.erase(requests_.begin());
      --wanted_;
      --idle_;
      ++helpers.working_;
      lock.unlock();
      helpers.task_();
      lock.lock();
      ++idle_;
      if (--helpers.working_ == 0) finished_.notify_all();
    }
    --idle_;
  }

  std::mutex mutex_;
  std::condition_variable requested_;
  std::condition_variable finished_;
  std::vector<Helpers*> requests_;
  std::size_t wanted_ = 0;
  std::size_t idle_ = 0;
};

namespace {

[[maybe_unused]] const AtLoad kForgetsThePoolInAChild([] {
  os().on_fork(nullptr, nullptr, PerProcess<ThreadPool>::forget);
});

}  // namespace

Helpers::Helpers(std::size_t count, const std::function<void()>& task)
    : task_(task), wanted_(count) {
  if (count == 0) return;
  pool_ = &PerProcess<ThreadPool>::get();
  pool_->send(*this);
}

bool Helpers::left_behind() const {
  return pool_ != nullptr && pool_ != PerProcess<ThreadPool>::if_made();
}

void Helpers::dismiss() noexcept {
  if (pool_ == nullptr || left_behind()) return;
  pool_->recall(*this);
  pool_ = nullptr;
}

}  // namespace vecmend
