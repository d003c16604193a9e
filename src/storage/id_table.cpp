#include "storage/id_table.h"

#include <algorithm>
#include <bit>
#include <utility>

#include "support/random.h"

namespace vecmend {

// It starts with a bucket for each slot, so that filling those splits none.
IdTable::IdTable(const Id* ids, Room room)
    : ids_(ids),
      bucket_count_(std::max<std::size_t>(room.now, 1)),
      buckets_(Room(room.now + 1, room.most + 1)),
      chains_(room) {}

void IdTable::grow(std::size_t count) {
  buckets_.grow(count + 1);
  chains_.grow(count);
}

/// A bucket that has not been split yet also holds what will go to its upper half.
Node& IdTable::bucket_of(Id id) const {
  const std::size_t half = std::bit_floor(bucket_count_);
  const std::size_t bucket = mix_bits(static_cast<std::uint64_t>(id)) & (2 * half - 1);
  return buckets_[bucket < bucket_count_ ? bucket : bucket - half];
}

void IdTable::link(Node node) {
  chains_[node] = std::exchange(bucket_of(ids_[node]), node + 1);
}

Node IdTable::find(Id id) const {
  Node entry = bucket_of(id);
  while (entry != 0 && ids_[entry - 1] != id) entry = chains_[entry - 1];
  return entry - 1;
}

void IdTable::insert(Node node) {
  link(node);
  if (++size_ <= bucket_count_) return;
  Node entry = std::exchange(buckets_[bucket_count_ - std::bit_floor(bucket_count_)], 0);
  ++bucket_count_;
  while (entry != 0) link(std::exchange(entry, chains_[entry - 1]) - 1);
}

void IdTable::erase(Node node) {
  Node* entry = &bucket_of(ids_[node]);
  while (*entry != node + 1) entry = &chains_[*entry - 1];
  *entry = chains_[node];
  --size_;
}

}  // namespace vecmend
