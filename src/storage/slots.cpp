#include "storage/slots.h"

#include <algorithm>
#include <mutex>

#include "support/random.h"
#include "support/text.h"
#include "vecmend/error.h"

namespace vecmend {

Slots::Slots(std::size_t capacity)
    : capacity_(capacity),
      status_(capacity),
      ids_(capacity),
      next_(capacity),
      bucket_count_(capacity + capacity / 3 + 1),
      buckets_(bucket_count_) {}

Slots::Slots(const Slots& other, std::size_t capacity) : Slots(capacity) {
  extent_ = other.extent();
  for (std::size_t i = 0; i < counts_.size(); ++i) counts_[i] = other.counts_[i].load();
  std::copy_n(other.status_.data(), extent(), status_.data());
  std::copy_n(other.ids_.data(), extent(), ids_.data());
  std::copy_n(other.next_.data(), extent(), next_.data());
  for (Node node = 0; node < extent(); ++node) {
    if (has_id(presence(node))) buckets_[bucket_of(ids_[node])] = node + 1;
  }
}

std::size_t Slots::memory_bytes() const {
  return extent() * (1 + sizeof(Id) + sizeof(Node)) + bucket_count_ * sizeof(Node);
}

std::size_t Slots::home(Id id) const {
  return mix_bits(static_cast<std::uint64_t>(id)) % bucket_count_;
}

/// The bucket that holds the id, or else the empty one where it would go.
std::size_t Slots::bucket_of(Id id) const {
  std::size_t bucket = home(id);
  while (buckets_[bucket] != 0 && ids_[buckets_[bucket] - 1] != id) {
    if (++bucket == bucket_count_) bucket = 0;
  }
  return bucket;
}

/// Pulls later entries back into the gap, so that no probe sequence is broken by it.
void Slots::erase_bucket(std::size_t bucket) {
  const auto steps = [this](std::size_t from, std::size_t to) {
    return (to + bucket_count_ - from) % bucket_count_;
  };
  for (std::size_t later = (bucket + 1) % bucket_count_; buckets_[later] != 0;
       later = (later + 1) % bucket_count_) {
    if (steps(home(ids_[buckets_[later] - 1]), later) >= steps(bucket, later)) {
      buckets_[bucket] = buckets_[later];
      bucket = later;
    }
  }
  buckets_[bucket] = 0;
}

Node Slots::find(Id id) const {
  const std::lock_guard lock(mutex_);
  return buckets_[bucket_of(id)] - 1;
}

Node Slots::find_live(Id id) const {
  const std::lock_guard lock(mutex_);
  const Node node = buckets_[bucket_of(id)] - 1;
  return node != kNoNode && is_live(node) ? node : kNoNode;
}

std::vector<Id> Slots::ids(Presence presence) const {
  std::vector<Id> ids;
  for (const Node node :
       presence == Presence::kLive ? live_nodes([](Id) { return true; }) : select([&](Node slot) {
         return this->presence(slot) == presence;
       })) {
    ids.push_back(ids_[node]);
  }
  std::ranges::sort(ids);
  ids.erase(std::unique(ids.begin(), ids.end()), ids.end());  // one may have moved meanwhile
  return ids;
}

std::vector<Node> Slots::find_all(std::span<const Id> ids) const {
  constexpr std::size_t kPerLock = 256;
  std::vector<Node> nodes(ids.size());
  for (std::size_t first = 0; first < ids.size(); first += kPerLock) {
    const std::size_t last = std::min(first + kPerLock, ids.size());
    const std::lock_guard lock(mutex_);
    for (std::size_t i = first; i < last; ++i) nodes[i] = buckets_[bucket_of(ids[i])] - 1;
  }
  return nodes;
}

void Slots::store_presence(Node node, Presence presence) {
  const Presence before = this->presence(node);
  if (presence != Presence::kFree) ++counts_[static_cast<std::size_t>(presence)];
  const int flags = status_[node] & ~kPresenceBits;
  store_shared(status_[node], static_cast<std::uint8_t>(flags | static_cast<int>(presence)));
  if (before != Presence::kFree) --counts_[static_cast<std::size_t>(before)];
}

void Slots::set_next(Node node, Node next) {
  store_shared(next_[node], next);
  store_shared(status_[node], static_cast<std::uint8_t>(status_[node] | kHasNext));
}

void Slots::occupy(Node node, Id id, Node owner, Presence presence) {
  const std::lock_guard lock(mutex_);
  Node replaced = kNoNode;
  if (has_id(presence)) {
    const std::size_t bucket = bucket_of(id);
    replaced = buckets_[bucket] - 1;
    buckets_[bucket] = node + 1;
  }
  if (replaced != kNoNode) ++replacements_;
  ids_[node] = id;
  store_shared(status_[node], owner == kNoNode ? std::uint8_t{0} : kCopy);
  if (owner != kNoNode) set_next(node, next_copy(owner));
  store_presence(node, presence);
  if (owner != kNoNode) set_next(owner, node);
  if (node >= extent()) extent_ = node + 1;
  if (replaced != kNoNode) {
    store_presence(replaced, Presence::kRemoved);
    ++replacements_;
  }
}

void Slots::set_presence(Node node, Presence presence) {
  const std::lock_guard lock(mutex_);
  if (has_id(this->presence(node)) && !has_id(presence)) erase_bucket(bucket_of(ids_[node]));
  store_presence(node, presence);
}

void Slots::unchain_removed_copies(Node owner) {
  Node kept = owner;
  for (Node copy = next_copy(owner); copy != kNoNode; copy = next_copy(copy)) {
    if (presence(copy) == Presence::kRemoved) {
      set_next(kept, next_copy(copy));
    } else {
      kept = copy;
    }
  }
}

void throw_unknown_id(Id id) {
  throw UnknownId(text("id ", id, " is not in the index"));
}

}  // namespace vecmend
