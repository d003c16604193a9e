#include "eraser.h"

#include <algorithm>
#include <utility>

#include "message.h"
#include "platform/parallel.h"

namespace vecmend::server {
namespace {

// The wait grows as the cost of erasing does, which keeps that to a few percent of a core.
constexpr std::chrono::seconds kLeastWait{5};
constexpr std::chrono::milliseconds kWaitPerRecord{1};
constexpr std::chrono::seconds kWaitAfterFailure{30};
/// Erasing a small collection mostly waits for the disk.
constexpr std::size_t kErasingThreads = 8;

}  // namespace

Eraser::Eraser(Catalog& catalog, std::chrono::seconds longest_wait, Open open)
    : catalog_(catalog), longest_wait_(longest_wait), open_(std::move(open)) {
  for (const std::string& id : catalog.debtors(Debt::kErasure)) owed_[id].due = Clock::now();
}

Eraser::Clock::time_point Eraser::due_for(const Collection& collection) const {
  return Clock::now() +
         std::min<Chore::Delay>(longest_wait_, kLeastWait + collection.size() * kWaitPerRecord);
}

std::size_t Eraser::remove(const Lease& collection, const Selector& selector, std::size_t limit) {
  const std::string& id = collection.opened().id;
  const Clock::time_point due = due_for(*collection);
  std::unique_lock lock(mutex_);
  if (!owed_.contains(id)) {
    try {
      Catalog::Change change(catalog_);
      change.owe(Debt::kErasure, id);
      change.commit();
    } catch (const IoError&) {
      // Deleting is how a full disk is freed, so it goes on with a debt that a kill would lose.
    }
    owed_[id].due = due;
    chore_.wake(due - Clock::now());
  }
  Owed& owed = owed_[id];  // which stays while a deletion is under way
  ++owed.begun;
  lock.unlock();
  const auto end = [&](Owed* ending) {
    lock.lock();
    ++ending->ended;
  };
  const std::unique_ptr<Owed, decltype(end)> under_way(&owed, end);
  return collection->remove(selector, limit);
}

void Eraser::settle(const std::string& id, Collection& collection) noexcept try {
  std::unique_lock lock(mutex_);
  if (!owed_.contains(id)) return;
  const Owed before = owed_[id];
  lock.unlock();
  const Clock::time_point next = due_for(collection);
  if (collection.stats().holds_removed) collection.erase(false, {1});
  lock.lock();
  if (!owed_.contains(id)) return;
  // A deletion that had not ended when the erasure began needs another.
  if (Owed& owed = owed_[id]; owed.due != before.due || owed.begun != before.ended) {
    owed.due = next;
  } else {
    forget(id);
  }
} catch (const std::exception& failure) {
  postpone(id, failure);
}

void Eraser::open_and_settle(const std::string& id) noexcept try {
  if (const Lease collection = open_(id)) return settle(id, *collection);
  const std::lock_guard lock(mutex_);
  if (owed_.contains(id) && owed_[id].begun == owed_[id].ended) forget(id);
} catch (const std::exception& failure) {
  postpone(id, failure);
}

/// It needs `mutex_`.
void Eraser::forget(const std::string& id) {
  Catalog::Change change(catalog_);
  change.settle(Debt::kErasure, id);
  change.commit();
  owed_.erase(id);
}

void Eraser::postpone(const std::string& id, const std::exception& failure) {
  log_line(text("cannot yet erase the deleted records of ", id, ": ", failure.what()));
  const std::lock_guard lock(mutex_);
  if (owed_.contains(id)) owed_[id].due = Clock::now() + kWaitAfterFailure;
}

std::optional<Chore::Delay> Eraser::step() {
  std::unique_lock lock(mutex_);
  const auto first =
      std::ranges::min_element(owed_, {}, [](const auto& owed) { return owed.second.due; });
  if (first == owed_.end()) return std::nullopt;
  if (first->second.due > Clock::now()) return first->second.due - Clock::now();
  const std::string id = first->first;
  lock.unlock();
  open_and_settle(id);
  return Chore::Delay();
}

void Eraser::finish() {
  chore_.cancel();
  std::vector<std::string> ids;
  {
    const std::lock_guard lock(mutex_);
    for (const auto& owed : owed_) ids.push_back(owed.first);
  }
  parallel_for(ids.size(), {kErasingThreads}, "erasing",
               [&](std::size_t i) { open_and_settle(ids[i]); });
}

std::size_t Eraser::backlog() const {
  const std::lock_guard lock(mutex_);
  return owed_.size();
}

}  // namespace vecmend::server
