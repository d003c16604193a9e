#include "storage/slots.h"

#include <algorithm>
#include <mutex>

#include "support/text.h"
#include "vecmend/error.h"

namespace vecmend {

Slots::Slots(Room room)
    : capacity_(room.most),
      usable_(room.now),
      status_(room),
      ids_(room),
      next_(room),
      moved_at_(room),
      by_id_(ids_.data(), room) {}

Slots::Slots(const Slots& other, Room room) : Slots(room) {
  extent_ = other.extent();
  for (std::size_t i = 0; i < counts_.size(); ++i) counts_[i] = other.counts_[i].load();
  live_copies_ = other.live_copies();
  sound_nodes_ = other.sound_nodes();
  holes_ = other.holes_;
  occupations_ = other.occupations();
  std::copy_n(other.status_.data(), extent(), status_.data());
  std::copy_n(other.ids_.data(), extent(), ids_.data());
  std::copy_n(other.next_.data(), extent(), next_.data());
  for (Node node = 0; node < extent(); ++node) {
    if (has_id(presence(node))) by_id_.insert(node);
  }
}

void Slots::grow(std::size_t count) {
  status_.grow(count);
  ids_.grow(count);
  next_.grow(count);
  moved_at_.grow(count);
  by_id_.grow(count);
  usable_ = std::max(usable_, count);
}

std::size_t Slots::memory_bytes() const {
  return extent() * (1 + sizeof(Id) + sizeof(Node) + IdTable::kBytesPerSlot);
}

Node Slots::find(Id id) const {
  const std::lock_guard lock(mutex_);
  return by_id_.find(id);
}

Node Slots::find_live(Id id) const {
  const std::lock_guard lock(mutex_);
  const Node node = by_id_.find(id);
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
    for (std::size_t i = first; i < last; ++i) {
      // Ids that count up are mostly the numbers of their slots, and that saves a cache miss.
      const auto same = static_cast<Node>(ids[i]);
      const bool is_there = same < extent() && ids_[same] == ids[i] && is_live(same);
      nodes[i] = is_there ? same : by_id_.find(ids[i]);
    }
  }
  return nodes;
}

void Slots::store_presence(Node node, Presence presence) {
  const Presence before = this->presence(node);
  if (presence != Presence::kFree) ++counts_[static_cast<std::size_t>(presence)];
  if (is_copy(node)) {
    live_copies_ += presence == Presence::kLive ? 1 : 0;
    live_copies_ -= before == Presence::kLive ? 1 : 0;
  } else {
    sound_nodes_ += presence != Presence::kFree ? 1 : 0;
    sound_nodes_ -= before != Presence::kFree ? 1 : 0;
  }
  const int flags = status_[node] & ~kPresenceBits;
  store_shared(status_[node], static_cast<std::uint8_t>(flags | static_cast<int>(presence)));
  if (before != Presence::kFree) --counts_[static_cast<std::size_t>(before)];
}

void Slots::set_next(Node node, Node next) {
  store_shared(next_[node], next);
  store_shared(status_[node], static_cast<std::uint8_t>(status_[node] | kHasNext));
}

/// Gives the node its id, and returns the slot that had it, if any.
Node Slots::begin_replacing(Node node) {
  const Node replaced = by_id_.find(ids_[node]);
  if (replaced != kNoNode) {
    const auto moment = static_cast<std::uint32_t>(++replacements_ + 1);
    store_shared(moved_at_[node], moment);
    store_shared(moved_at_[replaced], moment);
    by_id_.erase(replaced);
  }
  by_id_.insert(node);
  return replaced;
}

void Slots::end_replacing(Node replaced) {
  if (replaced == kNoNode) return;
  store_presence(replaced, Presence::kRemoved);
  ++replacements_;
}

void Slots::occupy(Node node, Id id, Node owner, Presence presence) {
  const std::lock_guard lock(mutex_);
  ++occupations_;
  ids_[node] = id;
  const Node replaced = has_id(presence) ? begin_replacing(node) : kNoNode;
  store_shared(status_[node], owner == kNoNode ? std::uint8_t{0} : kCopy);
  if (owner != kNoNode) set_next(node, next_copy(owner));
  if (node >= extent()) extent_ = node + 1;
  store_presence(node, presence);
  if (owner != kNoNode) set_next(owner, node);
  end_replacing(replaced);
}

void Slots::take_over_id(Node node) {
  const std::lock_guard lock(mutex_);
  const Node replaced = begin_replacing(node);
  store_presence(node, Presence::kLive);
  end_replacing(replaced);
}

void Slots::set_hole(Node node, bool hole) {
  if (is_hole(node) == hole) return;
  store_shared(status_[node], static_cast<std::uint8_t>(status_[node] ^ kHole));
  holes_ = hole ? holes_ + 1 : holes_ - 1;
  hole ? --sound_nodes_ : ++sound_nodes_;
}

void Slots::set_presence(Node node, Presence presence) {
  const std::lock_guard lock(mutex_);
  if (has_id(this->presence(node)) && !has_id(presence)) by_id_.erase(node);
  if (presence == Presence::kFree) set_hole(node, false);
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
