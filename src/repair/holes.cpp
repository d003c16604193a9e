#include "repair/holes.h"

#include <algorithm>
#include <numeric>

#include "platform/parallel.h"
#include "repair/repair.h"
#include "storage/arithmetic.h"
#include "support/lease.h"

namespace vecmend {
namespace {

/// The nearest surviving node that a base edge of the hole leads to, or kNoNode.
Node successor_of(const Snapshot& snapshot, Node hole, const std::vector<bool>& doomed) {
  std::vector<Node> nodes{hole};
  std::ranges::copy_if(snapshot.graph->base_edges(hole), std::back_inserter(nodes),
                       [&](Node node) { return !doomed[node]; });
  const Lease<PointSet> points;
  points->assign(snapshot.space, nodes);
  Candidate nearest = Candidate::last();
  for (std::size_t i = 1; i < nodes.size(); ++i) {
    nearest = std::min(nearest, Candidate(points->distance(0, i), nodes[i]));
  }
  return nodes.size() > 1 ? nearest.node() : kNoNode;
}

/// The mean of the removed vectors within two steps of a hole.
std::vector<float> middle_of_region(const Snapshot& snapshot, Node hole,
                                    const std::vector<bool>& doomed) {
  std::vector<Node> region{hole};
  for (int step = 0; step < 2; ++step) {
    for (std::size_t i = region.size(); i-- > 0;) {
      for (const Node node : snapshot.graph->base_edges(region[i])) {
        if (doomed[node] && std::ranges::count(region, node) == 0) region.push_back(node);
      }
    }
  }
  const std::vector<float> rows = snapshot.space.read(region);
  std::vector<float> middle(snapshot.space.dim);
  std::vector<double> sum(middle.size());
  for (std::size_t i = 0; i < rows.size(); i += middle.size()) {
    for (std::size_t j = 0; j < middle.size(); ++j) sum[j] += rows[i + j];
  }
  for (std::size_t j = 0; j < middle.size(); ++j)
    middle[j] = saturate(sum[j] / static_cast<double>(region.size()));
  if (snapshot.space.metric == Metric::kCosine) normalise(middle);
  return middle;
}

}  // namespace

void pass_on_extra_edges(const Snapshot& snapshot, std::span<const Node> holes,
                         const std::vector<bool>& doomed, const WorkOptions& work) {
  Graph& graph = *snapshot.graph;
  std::vector<Node> successors(doomed.size());
  std::iota(successors.begin(), successors.end(), 0);
  parallel_for(holes.size(), work, "unlinking", [&](std::size_t i) {
    successors[holes[i]] = successor_of(snapshot, holes[i], doomed);
  });
  for (const Node node : snapshot.slots->graph_nodes()) {
    if (successors[node] == kNoNode || graph.edge_count(node) == graph.base_count(node)) continue;
    const std::vector<ExtraEdge> edges = Graph::Editor(graph, node).extra;
    Graph::Editor row(graph, successors[node]);
    for (const ExtraEdge& edge : edges) {
      if (successors[edge.target] != kNoNode) row.add_extra({successors[edge.target], edge.tag});
    }
    row.commit();
  }
}

void repair_holes(const Snapshot& snapshot, std::span<const Node> holes,
                  const std::vector<bool>& doomed, double lost, Profile profile,
                  const WorkOptions& work) {
  const bool paper = profile == Profile::kPaper;
  // Under the tuned profile, the edges that bypass a hole have done most of the work.
  const RepairPlan at_hole{{paper ? RepairRound{100, 100} : RepairRound{10, 30}}, profile, false};
  const RepairPlan in_region = plan_repair({}, profile);
  parallel_for(holes.size(), work, "repairing", [&](std::size_t i) {
    const std::span<const Node> edges = snapshot.graph->base_edges(holes[i]);
    std::vector<Node> survivors(edges.begin(), edges.end());
    const auto gone =
        static_cast<double>(std::erase_if(survivors, [&](Node node) { return doomed[node]; }));
    const Lease<Repairer> repairer;
    repairer->aim_at(snapshot, at_hole, holes[i]);
    repairer->find_neighbours(paper ? 800 : at_hole.depth(), survivors);
    repairer->repair(false);

    // Where a whole region has gone, a query inside it has its neighbours all round the rim, far
    // from each other. No removed vector stands for such a query, since in many dimensions all lie
    // near the rim.
    if (paper || gone < 3 || gone <= (lost + 0.4) * static_cast<double>(edges.size())) return;
    repairer->aim(snapshot, in_region, middle_of_region(snapshot, holes[i], doomed));
    repairer->find_neighbours(800, survivors);
    repairer->repair(false);
  });
}

}  // namespace vecmend
