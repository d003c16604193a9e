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

/// The slots that one call to search may return: those that are live and pass its filter.
class Selection {
 public:
  /// A predicate is asked about every id at once if `eager`, and otherwise as walks meet them.
  Selection(const Slots& slots, const Filter& filter, bool eager);

  /// Whether every node in the graph stands for a result, so that a walk need not ask.
  [[nodiscard]] bool admits_all() const { return admits_all_; }

  [[nodiscard]] bool admits(Node node) const {
    if (!listed_.empty() && (node >= listed_.size() || !listed_[node])) return false;
    if (few_listed_ && !std::ranges::binary_search(*nodes_, node)) return false;
    return slots_.is_live(node) && (predicate_ == nullptr || (*predicate_)(slots_.id(node)));
  }

  /// How many slots are admitted, unless it would take a predicate to tell.
  [[nodiscard]] std::optional<std::size_t> count() const { return count_; }

  /// Every admitted slot. The first call may take time in proportion to the size of the index.
  [[nodiscard]] std::span<const Node> nodes() const;

 private:
  const Slots& slots_;
  const std::function<bool(Id)>* predicate_ = nullptr;
  bool admits_all_ = false;
  std::optional<std::size_t> count_;
  /// A bit for each slot, unless so few ids are listed that clearing those would be most of the
  /// search. Then `nodes_` is sorted instead.
  std::vector<bool> listed_;
  bool few_listed_ = false;

  mutable std::mutex mutex_;
  mutable std::optional<std::vector<Node>> nodes_;
};

}  // namespace vecmend
