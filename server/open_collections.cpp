#include "open_collections.h"

#include <algorithm>
#include <utility>

#include "platform/control_group.h"
#include "platform/parallel.h"
#include "platform/system.h"

namespace vecmend::server {
namespace {

/// More would make stopping slow, and bring the process near Linux's limit on mappings.
constexpr std::size_t kMostOpen = 1000;
/// The chore keeps them within this share of the room.
constexpr double kEasyShare = 0.9;
constexpr std::chrono::milliseconds kMeasureInterval{50};
/// Closing mostly waits for the disk.
constexpr std::size_t kClosingThreads = 16;

}  // namespace

void Lease::Release::operator()(Opened* opened) const {
  owner->release(*opened);
}

void Lease::reweigh() const {
  opened_.get_deleter().owner->weigh(*opened_);
}

OpenCollections::OpenCollections(std::size_t memory, BeforeClosing before_closing)
    : memory_(memory),
      before_closing_(std::move(before_closing)),
      most_open_(kMostOpen),
      closer_(Chore::Lane::kSaving, [this] {
        return close_one_beyond(kEasyShare) ? std::optional(Chore::Delay()) : std::nullopt;
      }) {}

OpenCollections::~OpenCollections() {
  closer_.cancel();
  std::vector<Opened*> all;
  for (Opened& opened : by_use_) all.push_back(&opened);
  parallel_for(all.size(), {kClosingThreads}, "closing",
               [&](std::size_t i) { all[i]->collection.reset(); });
}

void OpenCollections::allow_files(std::size_t count) {
  const std::lock_guard lock(mutex_);
  most_open_ = std::min(kMostOpen, count / Collection::kMostOpenFiles);
  if (count_ > most_open_) closer_.wake();
}

OpenCollections::Place OpenCollections::find(const std::string& id, Lock& lock) {
  for (;; changed_.wait(lock)) {
    const auto found = by_id_.find(id);
    if (found == by_id_.end()) return by_use_.end();
    if (!found->second->is_changing) return found->second;
  }
}

Lease OpenCollections::lease(const std::string& id,
                             const std::function<std::unique_ptr<Collection>()>& open) {
  Lock lock(mutex_);
  if (const auto place = find(id, lock); place != by_use_.end()) {
    by_use_.splice(by_use_.end(), by_use_, place);
    ++place->uses;
    return {*this, *place};
  }
  std::list<Opened> one(1);
  const auto place = one.begin();
  place->id = id;
  by_id_.emplace(id, place);
  by_use_.splice(by_use_.end(), one);
  ++count_;
  lock.unlock();
  try {
    make_room();
    place->collection = open();
  } catch (...) {
    lock.lock();
    close(place, lock, false);
    throw;
  }
  lock.lock();
  if (!place->collection) {
    close(place, lock, false);
    return {};
  }
  place->serial = ++openings_;
  place->is_changing = false;
  changed_.notify_all();
  Lease lease(*this, *place);
  lock.unlock();
  lease.reweigh();
  return lease;
}

void OpenCollections::release(Opened& opened) {
  const std::lock_guard lock(mutex_);
  if (--opened.leases == 0 && opened.is_changing) changed_.notify_all();
}

void OpenCollections::weigh(Opened& opened) {
  const std::size_t bytes = opened.collection->stats().memory_bytes;
  {
    const std::lock_guard lock(mutex_);
    if (!opened.is_changing) bytes_ += bytes - std::exchange(opened.bytes, bytes);
  }
  make_room();
}

// Estimates miss the heap's waste and all that is not a collection, so the system is asked too.
void OpenCollections::measure() {
  const Lock turn(measuring_, std::try_to_lock);
  const Chore::Clock::time_point start = Chore::Clock::now();
  if (!turn || start < next_measure_) return;
  std::size_t resident = resident_memory();
  if (static_cast<double>(resident) > kEasyShare * static_cast<double>(memory_)) {
    os().trim_heap();
    resident = resident_memory();
  }
  constexpr int kRestPerMeasure = 20;
  next_measure_ = start + kMeasureInterval + kRestPerMeasure * (Chore::Clock::now() - start);
  const std::lock_guard lock(mutex_);
  other_bytes_ = resident - std::min(resident, bytes_ + closing_bytes_);
}

bool OpenCollections::exceeds(double share) const {
  return static_cast<double>(count_) > share * static_cast<double>(most_open_) ||
         static_cast<double>(bytes_ + other_bytes_) > share * static_cast<double>(memory_);
}

/// The most recently used is never closed, since one that is too large must still be served.
bool OpenCollections::close_one_beyond(double share) {
  measure();
  Lock lock(mutex_);
  if (by_use_.empty() || !exceeds(share)) return false;
  const auto last = std::prev(by_use_.end());
  const auto idle = std::find_if(by_use_.begin(), last, [](const Opened& opened) {
    return opened.leases == 0 && !opened.is_changing;
  });
  if (idle == last) return false;
  close(idle, lock, true);
  return true;
}

void OpenCollections::make_room() {
  while (close_one_beyond(1)) {
  }
  const std::lock_guard lock(mutex_);
  if (exceeds(kEasyShare)) closer_.wake();
}

void OpenCollections::close(Place place, Lock& lock, bool is_kept) {
  place->is_changing = true;
  --count_;
  bytes_ -= place->bytes;
  closing_bytes_ += place->bytes;
  changed_.wait(lock, [&] { return place->leases == 0; });
  lock.unlock();
  if (is_kept) before_closing_(place->id, *place->collection);
  place->collection.reset();
  lock.lock();
  closing_bytes_ -= place->bytes;
  by_id_.erase(place->id);
  by_use_.erase(place);
  changed_.notify_all();
}

void OpenCollections::discard(const std::string& id) {
  Lock lock(mutex_);
  if (const auto place = find(id, lock); place != by_use_.end()) close(place, lock, false);
}

std::vector<Lease> OpenCollections::busiest(std::size_t count) {
  std::vector<Lease> leases;
  leases.reserve(count);
  const std::lock_guard lock(mutex_);
  std::vector<Opened*> all;
  for (Opened& opened : by_use_) {
    if (!opened.is_changing) all.push_back(&opened);
  }
  std::ranges::stable_sort(all, std::greater(), &Opened::uses);
  all.resize(std::min(all.size(), count));
  for (Opened* opened : all) leases.push_back({*this, *opened});
  return leases;
}

OpenCollections::Figures OpenCollections::figures() const {
  const std::lock_guard lock(mutex_);
  return {count_, openings_, memory_};
}

}  // namespace vecmend::server
