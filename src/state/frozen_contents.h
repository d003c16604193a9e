#pragma once

#include <memory>
#include <utility>
#include <vector>

#include "graph/frozen_graph.h"
#include "state/state.h"

namespace vecmend {

/// An index as it was at one moment, which can be read at leisure while writers go on.
///
/// The vectors, codes and ids of the slots that were occupied are read in place, since a pinned
/// slot is not reused. The snapshot's states and edges are not: those are here.
struct FrozenContents {
  /// Nobody may be changing the state during this call, which copies a byte for each slot.
  explicit FrozenContents(const State& state);

  [[nodiscard]] std::size_t extent() const { return presences.size(); }
  [[nodiscard]] bool is_occupied(std::size_t node) const {
    return presences[node] != Presence::kFree;
  }

  Contents contents;
  std::shared_ptr<const Snapshot> pin;
  std::vector<Presence> presences;
  /// Each copy, with its owner.
  std::vector<std::pair<Node, Node>> copies;
  /// Empty unless the index is on disk, and they are known.
  std::vector<Node> parents;
  std::shared_ptr<const FrozenGraph> graph;
};

}  // namespace vecmend
