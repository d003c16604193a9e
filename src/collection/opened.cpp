#include "collection/opened.h"

#include <exception>
#include <utility>

namespace vecmend {

class Opened::Unread {
 public:
  Unread(const Folder& folder, SharedView view, std::vector<Entry> entries)
      : folder_(folder), view_(std::move(view)), entries_(std::move(entries)) {}

  Records read(Parts parts) {
    const std::lock_guard lock(mutex_);
    if (error_) std::rethrow_exception(error_);
    if (view_) return fill(parts);
    Records records;
    records.keys = all_.keys;
    if (parts.vectors) records.vectors = all_.vectors;
    if (parts.metadata) records.metadata = all_.metadata;
    if (parts.documents) records.documents = all_.documents;
    return records;
  }

  /// Returns whether it has let go of its view.
  bool read_all_unless_in(const View* spared) noexcept {
    const std::lock_guard lock(mutex_);
    if (!view_ || view_.get() == spared) return !view_;
    try {
      all_ = fill({});
    } catch (...) {
      error_ = std::current_exception();
    }
    view_.reset();
    return true;
  }

 private:
  Records fill(Parts parts) {
    return folder_.naming_errors([&] { return view_->fill(entries_, parts); });
  }

  std::mutex mutex_;
  const Folder& folder_;  // good for as long as there is a view
  SharedView view_;
  std::vector<Entry> entries_;
  Records all_;
  std::exception_ptr error_;
};

std::function<Records(Parts)> Opened::read_later(SharedView view, std::vector<Entry> entries) {
  const auto unread = std::make_shared<Unread>(folder, std::move(view), std::move(entries));
  const std::lock_guard lock(mutex_);
  if (unread_.size() == unread_.capacity()) {
    std::erase_if(unread_, [](const std::weak_ptr<Unread>& one) { return one.expired(); });
    unread_.reserve(2 * unread_.size());
  }
  unread_.push_back(unread);
  return [unread](Parts parts) { return unread->read(parts); };
}

SharedView Opened::latest() const {
  const std::lock_guard lock(mutex_);
  return latest_;
}

void Opened::publish(SharedView next, SharedBitmap freed) noexcept {
  const std::lock_guard lock(mutex_);
  latest_.swap(next);
  try {
    if (next) retired_.push_back({next, next->index, next->recent, std::move(freed)});
  } catch (const std::bad_alloc&) {
    return;  // the rows stay behind as strays
  }
}

void Opened::read_what_waits(const View* spared) noexcept {
  std::unique_lock lock(mutex_);
  std::vector<std::weak_ptr<Unread>> waiting = std::exchange(unread_, {});
  lock.unlock();
  std::erase_if(waiting, [spared](const std::weak_ptr<Unread>& weak) {
    const std::shared_ptr<Unread> one = weak.lock();
    return !one || one->read_all_unless_in(spared);
  });
  lock.lock();
  unread_.insert(unread_.end(), waiting.begin(), waiting.end());
}

bool Opened::retire() noexcept {
  read_what_waits(latest().get());
  for (;;) {
    std::unique_lock lock(mutex_);
    if (retired_.empty() || !retired_.front().view.expired()) return retired_.empty();
    const Retired gone = std::move(retired_.front());
    retired_.pop_front();
    lock.unlock();
    for (const std::shared_ptr<Index>& index : {gone.index.lock(), gone.recent.lock()}) {
      if (index && gone.rows) drop_those_in(*index, gone.rows->ids());
    }
  }
}

void Opened::drop_those_in(Index& index, const std::vector<Id>& rows) noexcept {
  try {
    std::vector<Id> present = rows;
    std::erase_if(present, [&](Id row) { return !index.contains(row); });
    if (!present.empty()) drop(index, present);
  } catch (const std::exception&) {
    return;  // views hide strays, and the next opening removes them
  }
}

}  // namespace vecmend
