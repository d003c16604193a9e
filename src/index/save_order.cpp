#include "index/save_order.h"

#include <mutex>

namespace vecmend {

SaveOrder::Ticket::Ticket(SaveOrder& order) : order_(order) {
  const std::lock_guard lock(order_.mutex_);
  number_ = ++order_.issued_;
  ++order_.open_;
}

SaveOrder::Ticket::~Ticket() {
  const std::lock_guard lock(order_.mutex_);
  if (--order_.open_ == 0) order_.latest_.clear();
}

void SaveOrder::Ticket::commit(ReplacingFile& file) const {
  if (file.target().empty()) return;
  file.sync();
  std::error_code error;
  const std::filesystem::path target = std::filesystem::weakly_canonical(file.target(), error);
  const std::lock_guard committing(order_.committing_);
  std::unique_lock lock(order_.mutex_);
  std::uint64_t& latest = order_.latest_[error ? file.target() : target];
  if (latest > number_) return;
  lock.unlock();
  file.commit();
  lock.lock();
  latest = number_;
}

}  // namespace vecmend
