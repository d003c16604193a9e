#include "roargraph.h"

#include <algorithm>

#include "graph/walk.h"
#include "platform/parallel.h"
#include "storage/point_set.h"
#include "support/lease.h"
#include "support/random.h"

namespace vecmend::bench {
namespace {

/// Nearest first, a candidate is taken unless one already taken is nearer to it than `node` is.
/// With `fill`, those passed over then use up the rest of the degree.
std::vector<Node> acquire(const Space& space, Node node, std::vector<Node> candidates,
                          std::size_t degree, bool fill) {
  std::ranges::sort(candidates);
  candidates.erase(std::unique(candidates.begin(), candidates.end()), candidates.end());
  std::erase(candidates, node);
  const std::size_t count = candidates.size();
  candidates.push_back(node);
  const Lease<PointSet> points;
  points->assign(space, candidates);
  std::vector<std::pair<float, std::size_t>> by_distance;
  for (std::size_t i = 0; i < count; ++i) by_distance.emplace_back(points->distance(i, count), i);
  std::ranges::sort(by_distance);

  std::vector<std::size_t> taken;
  std::vector<std::size_t> passed_over;
  for (const auto& entry : by_distance) {
    if (taken.size() == degree) break;
    const auto occludes = [&](std::size_t other) {
      return points->distance(other, entry.second) < entry.first;
    };
    (std::ranges::any_of(taken, occludes) ? passed_over : taken).push_back(entry.second);
  }
  if (fill) taken.insert(taken.end(), passed_over.begin(), passed_over.end());
  std::vector<Node> chosen(std::min(taken.size(), degree));
  for (std::size_t i = 0; i < chosen.size(); ++i) chosen[i] = candidates[taken[i]];
  return chosen;
}

/// Gives the node these edges, and offers each neighbour one back.
void link(const Space& space, Graph& graph, Node node, const std::vector<Node>& edges, bool fill) {
  {
    Graph::Editor row(graph, node);
    row.base = edges;
    row.commit();
  }
  for (const Node neighbour : edges) {
    Graph::Editor row(graph, neighbour);
    if (std::ranges::count(row.base, node) > 0) continue;
    row.base.push_back(node);
    if (row.base.size() > graph.degree()) {
      row.base = acquire(space, neighbour, row.base, graph.degree(), fill);
    }
    row.commit();
  }
}

/// Each query is a bridge from its nearest vector, a pivot, to its other neighbours.
void project(const Space& space, Graph& graph, std::span<const std::vector<Node>> neighbours,
             const RoarOptions& options) {
  std::vector<std::vector<Node>> across(graph.capacity());
  for (const std::vector<Node>& nearest : neighbours) {
    std::vector<Node>& own = across[nearest.front()];
    for (std::size_t i = 1; i < std::min(options.neighbour_count, nearest.size()); ++i) {
      if (own.size() < options.list_size && std::ranges::count(own, nearest[i]) == 0) {
        own.push_back(nearest[i]);
      }
    }
  }
  parallel_for(across.size(), {}, "", [&](std::size_t i) {
    const auto pivot = static_cast<Node>(i);
    if (across[pivot].empty()) return;
    link(space, graph, pivot, acquire(space, pivot, across[pivot], options.degree, true), true);
  });
}

}  // namespace

Snapshot roargraph(const Snapshot& like, std::span<const std::vector<Node>> neighbours,
                   const RoarOptions& options) {
  const Space& space = like.space;
  const std::size_t capacity = like.slots->extent();
  Graph projected(options.degree, 0, capacity);
  project(space, projected, neighbours, options);

  // Connectivity enhancement: every vector is searched for, and linked to what is found.
  Graph enhanced(projected, capacity, capacity);
  std::vector<Node> nodes = like.slots->graph_nodes();
  Random(1).keep(nodes, nodes.size());
  parallel_for(nodes.size(), {}, "", [&](std::size_t i) {
    const Lease<Probe> probe;
    const Lease<Walk> walk;
    probe->aim_at(space, nodes[i]);
    walk->run(enhanced, *probe, like.starts, Effort::wide(options.list_size));
    std::vector<Node> found;
    for (const Candidate candidate : walk->results()) found.push_back(candidate.node());
    link(space, enhanced, nodes[i], acquire(space, nodes[i], found, options.degree, false), false);
  });

  Snapshot both = like;
  both.graph = std::make_shared<Graph>(2 * options.degree, 0, capacity);
  for (const Node node : nodes) {
    Graph::Editor row(*both.graph, node);
    for (const Graph* part : {&projected, &enhanced}) {
      part->for_each_edge(node, [&](Node target) {
        if (std::ranges::count(row.base, target) == 0) row.base.push_back(target);
      });
    }
    row.commit();
  }
  return both;
}

}  // namespace vecmend::bench
