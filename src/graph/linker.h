#pragma once

#include <cstddef>
#include <span>
#include <vector>

#include "graph/snapshot.h"
#include "graph/walk.h"
#include "storage/point_set.h"

namespace vecmend {

/// Makes and replaces base edges, as HNSW does on its bottom level. An object is the working memory
/// of one thread; any number of threads may link at once.
class Linker {
 public:
  /// Puts a free slot, whose vector is in place, into the graph, or chains it to an equal vector.
  /// If it throws, the slot is either still free or wholly added.
  void insert(const Snapshot& snapshot, Node node, Id id, std::size_t list_size);

  /// Makes the pruned candidates the node's base edges, and returns them.
  std::vector<Node> choose_edges(const Snapshot& snapshot, Node node, std::vector<Node> candidates);

  /// Offers each of these neighbours an edge to the node.
  void link_back(const Snapshot& snapshot, Node node, std::span<const Node> neighbours);

  /// Gives a node that cannot be reached a parent. Nodes for which `reached` is false cannot be
  /// one.
  void attach(const Snapshot& snapshot, Node node, const std::vector<bool>& reached);

  /// Gives a node whose parent is a hole another, which is no hole and no descendant of its own.
  void rehome(const Snapshot& snapshot, Node node);

  /// Whether a short search for the node's own vector finds it, or under inner product a better
  /// one.
  bool finds(const Snapshot& snapshot, Node node);

  /// If it does not, the nodes among which that search ended, best first.
  std::vector<Node> dead_end(const Snapshot& snapshot, Node node);

  /// Gives the node an edge from one of those, which it returns. One thread at a time.
  Node dig_out(const Snapshot& snapshot, Node node, std::span<const Node> ends);

  /// Hangs the entry point, with all its tree, below this node or one of its descendants.
  void hang_entry_below(const Snapshot& snapshot, Node node);

  /// Drops a node's edges to holes, and replaces the base ones with edges to what those led to.
  void bypass(const Snapshot& snapshot, Node node);

 private:
  void find_candidates(const Snapshot& snapshot, Node node, std::size_t list_size);
  template <class BeforeCommit>
  void adopt(const Snapshot& snapshot, Node node, BeforeCommit before_commit);
  void prune(const Snapshot& snapshot, Node node, std::vector<Node>& edges, std::size_t settled,
             std::size_t limit);

  Probe probe_;
  Walk walk_;
  PointSet points_;
  std::vector<Node> candidates_;
  std::vector<Node> members_;
  std::vector<Candidate> by_distance_;
  std::vector<std::size_t> kept_;
};

}  // namespace vecmend
