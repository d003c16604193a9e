#pragma once

#include <algorithm>
#include <cstddef>
#include <mutex>
#include <optional>
#include <span>
#include <vector>

#include "storage/slots.h"
#include "vecmend/options.h"

namespace vecmend {

/// The slots that one call to search may return: those that are live and pass its filter. An id
/// that passes goes on passing when it is replaced, and so moves to another slot.
class Selection {
 public:
  /// A predicate is asked about every id at once if `eager`, and otherwise as walks meet them.
  Selection(const Slots& slots, const Filter& filter, bool eager);

  /// Whether every node in the graph now stands for a result, so that a walk need not ask.
  [[nodiscard]] bool admits_all() const { return kind_ == Kind::kAll && slots_.hidden() == 0; }

  [[nodiscard]] bool admits(Node node) const {
    if (kind_ == Kind::kAll) return slots_.is_live(node);
    if (is_listed(node)) return slots_.is_live(node);
    const bool undecided = kind_ == Kind::kAsked || slots_.moved_since(node, made_at_);
    return undecided && slots_.is_live(node) && passes(slots_.id(node));
  }

  /// How many slots are admitted, unless it would take a predicate to tell.
  [[nodiscard]] std::optional<std::size_t> count() const { return count_; }

  /// Every slot that was admitted at some moment of the search. The first call may take time in
  /// proportion to the size of the index.
  [[nodiscard]] std::span<const Node> nodes() const;

 private:
  enum class Kind {
    kAll,
    kAsked,   ///< The predicate is asked about each node.
    kBits,    ///< A bit for each slot.
    kSorted,  ///< So few that clearing those would be most of the search. `nodes_` is sorted.
  };

  [[nodiscard]] bool is_listed(Node node) const {
    if (kind_ == Kind::kSorted) return std::ranges::binary_search(*nodes_, node);
    return node < listed_.size() && listed_[node];
  }
  [[nodiscard]] bool passes(Id id) const;
  [[nodiscard]] std::vector<Node> live_slots_of(std::span<const Id> ids) const;
  [[nodiscard]] std::vector<Node> list() const;

  const Slots& slots_;
  const std::function<bool(Id)>* predicate_ = nullptr;
  const IdSet* set_ = nullptr;
  std::span<const Id> ids_;
  std::size_t made_at_;
  Kind kind_ = Kind::kAll;
  std::optional<std::size_t> count_;
  std::vector<bool> listed_;

  mutable std::mutex mutex_;
  mutable std::optional<std::vector<Node>> nodes_;

  mutable std::vector<Id> sorted_ids_;
};

}  // namespace vecmend
