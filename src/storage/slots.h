#pragma once

#include <algorithm>
#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "platform/buffer.h"
#include "platform/fork_safe_mutex.h"
#include "storage/id_table.h"
#include "storage/node.h"
#include "support/shared.h"
#include "vecmend/vectors.h"

namespace vecmend {

/// The numbers are part of the file format.
enum class Presence : std::uint8_t {
  kFree = 0,
  kLive = 1,
  kMarked = 2,   ///< Hidden, but keeps its id and can come back.
  kRemoved = 3,  ///< Hidden until the next sweep frees it.
  kVacant = 4,   ///< Removed and swept, but still holds a place in the graph for its copies.
};

inline bool has_id(Presence presence) {
  return presence == Presence::kLive || presence == Presence::kMarked;
}

/// Which id lies in each slot, and what state it is in.
///
/// Equal vectors share one place in the graph. The first is its owner, and the rest, the copies,
/// hang from it in a chain. So a group of any size costs a search one step, and is returned whole.
///
/// Readers take no lock, except to look up an id.
class Slots {
 public:
  explicit Slots(Room room);
  Slots(const Slots& other, Room room);

  /// Makes the first `count` slots usable, up to the capacity.
  void grow(std::size_t count);
  /// The writer only.
  [[nodiscard]] Room room() const { return {usable_, capacity_}; }

  /// No node will ever be numbered this high.
  [[nodiscard]] std::size_t capacity() const { return capacity_; }
  /// No slot from here on has ever been used.
  [[nodiscard]] std::size_t extent() const { return extent_; }
  [[nodiscard]] std::size_t count(Presence presence) const {
    return counts_[static_cast<std::size_t>(presence)];
  }
  [[nodiscard]] std::size_t live() const { return count(Presence::kLive); }
  [[nodiscard]] std::size_t hidden() const {
    return count(Presence::kMarked) + count(Presence::kRemoved);
  }
  [[nodiscard]] std::size_t holes() const { return holes_; }
  /// How many nodes of the graph are not holes.
  [[nodiscard]] std::size_t sound_nodes() const { return sound_nodes_; }
  [[nodiscard]] std::size_t live_copies() const { return live_copies_; }
  [[nodiscard]] std::size_t memory_bytes() const;

  [[nodiscard]] Presence presence(Node node) const {
    return static_cast<Presence>(load_shared(status_[node]) & kPresenceBits);
  }
  [[nodiscard]] bool is_live(Node node) const { return presence(node) == Presence::kLive; }
  [[nodiscard]] bool is_copy(Node node) const { return (load_shared(status_[node]) & kCopy) != 0; }
  [[nodiscard]] bool in_graph(Node node) const {
    return presence(node) != Presence::kFree && !is_copy(node);
  }
  /// A hole is a node that a sweep is taking out of the graph. No new edge or copy may lead to it.
  [[nodiscard]] bool is_hole(Node node) const { return (load_shared(status_[node]) & kHole) != 0; }
  [[nodiscard]] Id id(Node node) const { return ids_[node]; }

  /// Writes the id of `node_of(i)` for each place i. Returns whether all are live and have no
  /// copies.
  template <class NodeOf>
  bool read_lone_ids(std::span<Id> out, NodeOf node_of) const {
    const std::uint8_t* status = status_.data();
    const Id* ids = ids_.data();
    unsigned differences = 0;
    for (std::size_t i = 0; i < out.size(); ++i) {
      const Node node = node_of(i);
      differences |= load_shared(status[node]) ^ static_cast<unsigned>(Presence::kLive);
      out[i] = ids[node];
    }
    return differences == 0;
  }
  void prefetch_id(Node node) const { __builtin_prefetch(&ids_[node]); }

  [[nodiscard]] Node next_copy(Node node) const {
    return (load_shared(status_[node]) & kHasNext) != 0 ? load_shared(next_[node]) : kNoNode;
  }

  /// Whether `wanted` holds for this owner or any of its copies.
  template <class Wanted>
  [[nodiscard]] bool any_copy(Node owner, Wanted wanted) const {
    for (Node node = owner; node != kNoNode; node = next_copy(node)) {
      if (wanted(node)) return true;
    }
    return false;
  }

  /// The live or marked slot with this id, or kNoNode.
  [[nodiscard]] Node find(Id id) const;
  [[nodiscard]] Node find_live(Id id) const;
  [[nodiscard]] std::vector<Node> find_all(std::span<const Id> ids) const;

  /// The slots for which `wanted(node)` holds, ascending.
  template <class Wanted>
  [[nodiscard]] std::vector<Node> select(Wanted wanted) const {
    std::vector<Node> nodes;
    for (Node node = 0, end = static_cast<Node>(extent()); node < end; ++node) {
      if (wanted(node)) nodes.push_back(node);
    }
    return nodes;
  }
  [[nodiscard]] std::vector<Node> graph_nodes() const {
    return select([this](Node node) { return in_graph(node); });
  }

  /// Whether this owner, or a copy of it, is live or can come back.
  [[nodiscard]] bool holds_an_id(Node owner) const {
    return any_copy(owner, [this](Node node) { return has_id(presence(node)); });
  }

  /// Whether this owner, or a copy of it, is live.
  [[nodiscard]] bool stands_for_a_result(Node owner) const {
    return any_copy(owner, [this](Node node) { return is_live(node); });
  }
  [[nodiscard]] std::vector<Node> result_nodes() const {
    return select([this](Node node) { return in_graph(node) && stands_for_a_result(node); });
  }

  /// The live slots for which `wanted(id)` holds. An id that is replaced meanwhile is not missed,
  /// though both of its slots may be given.
  template <class Wanted>
  [[nodiscard]] std::vector<Node> live_nodes(Wanted wanted) const {
    const std::size_t before = replacements();
    std::vector<Node> nodes;
    bool moved = false;
    for (Node node = 0, end = static_cast<Node>(extent()); node < end; ++node) {
      const Presence state = presence(node);
      const bool replaced =
          state == Presence::kRemoved && (before % 2 != 0 || before != replacements());
      const Node live = state == Presence::kLive ? node : replaced ? find_live(id(node)) : kNoNode;
      if (live != kNoNode && wanted(id(live))) nodes.push_back(live);
      moved |= replaced;
    }
    if (moved) {
      std::sort(nodes.begin(), nodes.end());
      nodes.erase(std::unique(nodes.begin(), nodes.end()), nodes.end());
    }
    return nodes;
  }

  /// The ids of the slots in this state, ascending.
  [[nodiscard]] std::vector<Id> ids(Presence presence) const;

  /// Fills a free slot, as a copy of `owner` unless that is kNoNode. Another slot that had this id
  /// becomes kRemoved. Several threads may do this at once.
  void occupy(Node node, Id id, Node owner, Presence presence = Presence::kLive);

  /// Makes live a slot that was occupied as kRemoved, in place of the one that has its id.
  void take_over_id(Node node);

  /// The mark lasts until the slot is freed.
  void set_hole(Node node, bool hole);

  /// Moves an occupied slot on. It gives up its id unless it becomes live or marked.
  void set_presence(Node node, Presence presence);

  /// Takes removed copies out of this owner's chain. They still lead on, for searches under way.
  void unchain_removed_copies(Node owner);

  /// Grows whenever a slot is filled.
  [[nodiscard]] std::size_t occupations() const { return occupations_; }

  /// Grows by two whenever an id moves to another slot, and is odd meanwhile.
  [[nodiscard]] std::size_t replacements() const { return replacements_; }
  /// The same, not counting one that is under way.
  [[nodiscard]] std::size_t finished_replacements() const { return replacements() / 2 * 2; }
  /// Whether an id has moved to or from this slot since finished_replacements() gave `moment`.
  /// After a billion replacements it may say so wrongly.
  [[nodiscard]] bool moved_since(Node node, std::size_t moment) const {
    return replacements() != moment &&
           static_cast<std::int32_t>(load_shared(moved_at_[node]) - moment) > 0;
  }

 private:
  static constexpr std::uint8_t kPresenceBits = 7;
  static constexpr std::uint8_t kCopy = 8;
  static constexpr std::uint8_t kHasNext = 16;
  static constexpr std::uint8_t kHole = 32;

  Node begin_replacing(Node node);
  void end_replacing(Node replaced);
  void store_presence(Node node, Presence presence);
  void set_next(Node node, Node next);

  std::size_t capacity_;
  std::size_t usable_;
  std::atomic<std::size_t> extent_ = 0;
  std::array<std::atomic<std::size_t>, 5> counts_{};
  std::size_t holes_ = 0;
  std::atomic<std::size_t> sound_nodes_ = 0;
  std::atomic<std::size_t> live_copies_ = 0;
  std::atomic<std::size_t> occupations_ = 0;
  std::atomic<std::size_t> replacements_ = 0;
  Buffer<std::uint8_t> status_;
  Buffer<Id> ids_;
  Buffer<Node> next_;
  Buffer<std::uint32_t> moved_at_;

  IdTable by_id_;
  mutable ForkSafeMutex mutex_;
};

[[noreturn]] void throw_unknown_id(Id id);

}  // namespace vecmend
