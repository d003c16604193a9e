#pragma once

#include <cstddef>

#include "platform/buffer.h"
#include "storage/node.h"
#include "vecmend/vectors.h"

namespace vecmend {

/// Finds a slot by its id. One thread at a time may use it.
///
/// It grows by linear hashing (Litwin, 1980): an insertion splits at most one bucket, so there is
/// never a pause to rehash them all. The ids stay in their own array.
class IdTable {
 public:
  static constexpr std::size_t kBytesPerSlot = 2 * sizeof(Node);

  IdTable(const Id* ids, Room room);

  void grow(std::size_t count);

  /// kNoNode if there is none.
  [[nodiscard]] Node find(Id id) const;
  /// The node's id must be in its place, and not in the table.
  void insert(Node node);
  void erase(Node node);

 private:
  [[nodiscard]] Node& bucket_of(Id id) const;
  void link(Node node);

  const Id* ids_;
  std::size_t size_ = 0;
  std::size_t bucket_count_ = 1;
  // Both hold a node plus one, so that zero ends a chain.
  Buffer<Node> buckets_;
  Buffer<Node> chains_;
};

}  // namespace vecmend
