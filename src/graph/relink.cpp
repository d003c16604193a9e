#include "graph/relink.h"

#include <algorithm>
#include <cmath>
#include <limits>
#include <vector>

#include "graph/connectivity.h"
#include "graph/linker.h"
#include "platform/parallel.h"
#include "storage/point_set.h"
#include "support/lease.h"

namespace vecmend {
namespace {

/// What a walk towards the node found, nearest first, without the node itself.
std::vector<Node> found_near(const Snapshot& snapshot, const Graph& graph, Node node,
                             std::span<const Node> starts, const Effort& effort) {
  const Lease<Probe> probe;
  const Lease<Walk> walk;
  probe->aim_at(snapshot.space, node);
  walk->run(graph, *probe, starts, effort);
  std::vector<Node> found;
  for (const Candidate candidate : walk->results()) {
    if (candidate.node() != node) found.push_back(candidate.node());
  }
  return found;
}

std::shared_ptr<Graph> nearest_neighbour_graph(const Snapshot& old, std::span<const Node> nodes,
                                               const WorkOptions& work) {
  const std::size_t count = old.graph->degree();
  auto graph = std::make_shared<Graph>(count, 0, old.slots->room(), old.space.disk.get());
  parallel_for(nodes.size(), work, "finding neighbours", [&](std::size_t i) {
    std::vector<Node> nearest =
        found_near(old, *old.graph, nodes[i], {&nodes[i], 1}, Effort::wide(count + 1));
    nearest.resize(std::min(count, nearest.size()));
    Graph::Editor row(*graph, nodes[i]);
    row.base = std::move(nearest);
    row.commit();
  });
  return graph;
}

}  // namespace

Snapshot relinked(const Snapshot& old, BaseGraph kind, std::size_t list_size,
                  const WorkOptions& work) {
  const std::vector<Node> nodes = old.slots->graph_nodes();
  const std::shared_ptr<const Graph> searched =
      kind == BaseGraph::kNsg ? nearest_neighbour_graph(old, nodes, work) : old.graph;
  Snapshot next = old;
  next.graph = std::make_shared<Graph>(*old.graph, old.slots->extent(), old.slots->room(),
                                       old.space.disk.get());
  for (const Node node : nodes) next.graph->set_parent(node, kNoNode);

  // NSG also takes in nodes that the search passed on its way, which give it its long edges.
  Effort effort = Effort::wide(list_size);
  effort.keep = kind == BaseGraph::kNsg ? 3 * list_size : list_size;
  std::vector<std::vector<Node>> chosen(nodes.size());
  parallel_for(nodes.size(), work, "choosing edges", [&](std::size_t i) {
    std::vector<Node> candidates = found_near(old, *searched, nodes[i], old.starts, effort);
    for (const Node own : searched->base_edges(nodes[i])) {
      if (std::ranges::count(candidates, own) == 0) candidates.push_back(own);
    }
    chosen[i] = Lease<Linker>()->choose_edges(next, nodes[i], std::move(candidates));
  });
  parallel_for(nodes.size(), work, "linking back",
               [&](std::size_t i) { Lease<Linker>()->link_back(next, nodes[i], chosen[i]); });
  connect(next);
  return next;
}

Snapshot narrowed(const Snapshot& old, const Graph& like, const WorkOptions& work) {
  const std::vector<Node> nodes = old.slots->graph_nodes();
  Snapshot next = old;
  next.graph = std::make_shared<Graph>(like.degree(), like.max_extra(), old.slots->room());
  for (const Node node : nodes) next.graph->set_parent(node, kNoNode);
  parallel_for(nodes.size(), work, "choosing edges", [&](std::size_t i) {
    const Graph::Editor old_row(*old.graph, nodes[i]);
    if (old_row.base.size() > like.degree())
      Lease<Linker>()->choose_edges(next, nodes[i], old_row.base);
    Graph::Editor row(*next.graph, nodes[i]);
    if (old_row.base.size() <= like.degree()) row.base = old_row.base;
    for (const ExtraEdge edge : old_row.extra) row.add_extra(edge);
    row.commit();
  });
  return next;
}

double suitable_tau(const Snapshot& snapshot, Random& random) {
  // About what the method's authors chose by hand for SIFT and DEEP.
  constexpr double kShare = 0.03;
  std::vector<Node> nodes = snapshot.slots->graph_nodes();
  random.keep(nodes, 500);
  std::vector<float> shortest;
  PointSet points;
  for (const Node node : nodes) {
    std::vector<Node> ends{node};
    std::ranges::copy(snapshot.graph->base_edges(node), std::back_inserter(ends));
    points.assign(snapshot.space, ends);
    float& least = shortest.emplace_back(std::numeric_limits<float>::max());
    for (std::size_t i = 1; i < ends.size(); ++i) least = std::min(least, points.distance(0, i));
  }
  std::ranges::sort(shortest);
  return nodes.size() < 2 ? 0 : kShare * std::sqrt(shortest[shortest.size() / 2]);
}

}  // namespace vecmend
