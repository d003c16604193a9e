#include "state/publisher.h"

#include <mutex>
#include <utility>

namespace vecmend {

std::shared_ptr<const Snapshot> Publisher::pin() const {
  const std::lock_guard lock(mutex_);
  return current_;
}

void Publisher::publish(const Snapshot& snapshot, std::vector<Node> freed) {
  auto released = std::make_shared<std::atomic<bool>>(false);
  std::shared_ptr<const Snapshot> next(new Snapshot(snapshot), [released](const Snapshot* old) {
    delete old;
    *released = true;
  });
  editions_.push_back({std::move(released), {}});
  if (editions_.size() > 1) editions_[editions_.size() - 2].freed = std::move(freed);
  {
    const std::lock_guard lock(mutex_);
    current_.swap(next);
  }
  next = nullptr;
  std::erase_if(editions_, [](const Edition& old) { return *old.released && old.freed.empty(); });
}

void Publisher::reclaim(std::vector<Node>& free) {
  for (; *editions_.front().released; editions_.pop_front()) {
    free.insert(free.end(), editions_.front().freed.begin(), editions_.front().freed.end());
  }
}

void Publisher::forget_freed() {
  for (Edition& edition : editions_) edition.freed.clear();
}

}  // namespace vecmend
