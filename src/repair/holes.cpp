#include "repair/holes.h"

#include <algorithm>

#include "repair/repair.h"
#include "storage/arithmetic.h"
#include "storage/point_set.h"
#include "support/lease.h"

namespace vecmend {
namespace {

/// The paper's round for a deleted vector, and its search list for that.
constexpr RepairRound kPaperRound{100, 100};
constexpr std::size_t kWideSearch = 800;
/// Under the tuned profile, the edges that bypass a hole have done most of the work.
constexpr RepairRound kTunedRound{10, 30};
/// A hole is in a removed region if this many of its neighbours have gone too, and they are a
/// larger share of them than of the index by this much.
constexpr double kFewestGone = 3;
constexpr double kRegionExcess = 0.4;
/// The work meter's price for looking a node up in a list.
constexpr WorkUnits kCostPerEntry = 1;

/// The nearest surviving node that a base edge of the hole leads to, or kNoNode.
Node successor_of(const Snapshot& snapshot, Node hole) {
  std::vector<Node> nodes{hole};
  std::ranges::copy_if(snapshot.graph->base_edges(hole), std::back_inserter(nodes),
                       [&](Node node) { return !snapshot.slots->is_hole(node); });
  const Lease<PointSet> points;
  points->assign(snapshot.space, nodes);
  Candidate nearest = Candidate::last();
  for (std::size_t i = 1; i < nodes.size(); ++i) {
    nearest = std::min(nearest, Candidate(points->distance(0, i), nodes[i]));
  }
  return nodes.size() > 1 ? nearest.node() : kNoNode;
}

/// The mean of the removed vectors within two steps of a hole.
std::vector<float> middle_of_region(const Snapshot& snapshot, Node hole) {
  std::vector<Node> region{hole};
  for (int step = 0; step < 2; ++step) {
    for (std::size_t i = region.size(); i-- > 0;) {
      charge(kCostPerEntry * region.size());
      for (const Node node : snapshot.graph->base_edges(region[i])) {
        if (snapshot.slots->is_hole(node) && std::ranges::count(region, node) == 0)
          region.push_back(node);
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

Job pass_on_extra_edges(Slice& slice, const Snapshot& snapshot, std::span<const Node> holes) {
  const Buffer<Node> successors(snapshot.slots->extent());
  co_await slice.for_each(holes.size(), "unlinking", [&](std::size_t i) {
    successors[holes[i]] = successor_of(snapshot, holes[i]);
  });
  const auto in_place_of = [&](Node node) {
    return snapshot.slots->is_hole(node) ? successors[node] : node;
  };
  co_await slice.in_order(
      snapshot.slots->extent(),
      [&](std::size_t slot) {
        const auto node = static_cast<Node>(slot);
        Graph& graph = *snapshot.graph;
        charge(Graph::kRowCost);
        if (!snapshot.slots->in_graph(node) || in_place_of(node) == kNoNode ||
            graph.edge_count(node) == graph.base_count(node)) {
          return;
        }
        bool touched = snapshot.slots->is_hole(node);
        graph.for_each_edge(node, [&](Node target) { touched |= snapshot.slots->is_hole(target); });
        if (!touched) return;
        const std::vector<ExtraEdge> edges = Graph::Editor(graph, node).extra;
        Graph::Editor row(graph, in_place_of(node));
        for (const ExtraEdge& edge : edges) {
          if (in_place_of(edge.target) != kNoNode)
            row.add_extra({in_place_of(edge.target), edge.tag});
        }
        row.commit();
      },
      "unlinking");
}

Job repair_holes(Slice& slice, const Snapshot& snapshot, std::span<const Node> holes, double lost,
                 Profile profile) {
  const bool paper = profile == Profile::kPaper;
  const RepairPlan in_region = plan_repair({}, profile);
  RepairPlan at_hole = in_region;
  at_hole.rounds.assign(1, paper ? kPaperRound : kTunedRound);
  at_hole.fix_reachability = false;
  co_await slice.for_each(holes.size(), "repairing", [&](std::size_t i) {
    const std::span<const Node> edges = snapshot.graph->base_edges(holes[i]);
    std::vector<Node> survivors(edges.begin(), edges.end());
    const auto gone = static_cast<double>(
        std::erase_if(survivors, [&](Node node) { return snapshot.slots->is_hole(node); }));
    const Lease<Repairer> repairer;
    repairer->aim_at(snapshot, at_hole, holes[i]);
    repairer->find_neighbours(paper ? kWideSearch : at_hole.depth(), survivors);
    repairer->repair(false);

    // Where a whole region has gone, a query inside it has its neighbours all round the rim, far
    // from each other. No removed vector stands for such a query, since in many dimensions all lie
    // near the rim.
    if (paper || gone < kFewestGone ||
        gone <= (lost + kRegionExcess) * static_cast<double>(edges.size()))
      return;
    repairer->aim(snapshot, in_region, middle_of_region(snapshot, holes[i]));
    repairer->find_neighbours(kWideSearch, survivors);
    repairer->repair(false);
  });
}

}  // namespace vecmend
