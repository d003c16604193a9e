#include "repair/extra_edges.h"

namespace vecmend {
namespace {

/// Calls `keep(edge)` on every extra edge. It may change the edge, and returns false to drop it.
template <class Keep>
Job revise_extra_edges(Slice& slice, const Snapshot& snapshot, Keep keep) {
  return slice.in_order(snapshot.slots->extent(), [&snapshot, keep](std::size_t slot) {
    const auto node = static_cast<Node>(slot);
    Graph& graph = *snapshot.graph;
    charge(Graph::kRowCost);
    if (!snapshot.slots->in_graph(node) || graph.edge_count(node) == graph.base_count(node)) return;
    Graph::Editor row(graph, node);
    std::size_t kept = 0;
    for (ExtraEdge edge : row.extra) {
      if (keep(edge)) row.extra[kept++] = edge;
    }
    row.extra.resize(kept);
    row.commit();
  });
}

}  // namespace

Job age_extra_edges(Slice& slice, const Snapshot& snapshot) {
  return revise_extra_edges(slice, snapshot, [](ExtraEdge& edge) {
    if (edge.tag.age() == EdgeTag::kMaxAge) return false;
    edge.tag = edge.tag.with_age(edge.tag.age() + 1);
    return true;
  });
}

Job thin_extra_edges(Slice& slice, const Snapshot& snapshot, double share, Random& random) {
  return revise_extra_edges(slice, snapshot, [share, &random](ExtraEdge& edge) {
    edge.tag = EdgeTag(0, edge.tag.for_witness());
    return !random.chance(share);
  });
}

}  // namespace vecmend
