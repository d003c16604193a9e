#include "fixers.h"

#include <algorithm>

#include "platform/parallel.h"
#include "repair/neighbourhood.h"
#include "storage/point_set.h"
#include "support/lease.h"

namespace vecmend::bench {
namespace {

constexpr std::size_t kFixed = 100;

std::vector<PlannedEdge> relative_neighbourhood(std::size_t count, const RankDistance& distance) {
  std::vector<float> lengths(count * count);
  for (std::size_t a = 0; a < count; ++a) {
    for (std::size_t b = 0; b < a; ++b)
      lengths[a * count + b] = lengths[b * count + a] = distance(a, b);
  }
  std::vector<PlannedEdge> edges;
  for (std::size_t pair = 0; pair < lengths.size(); ++pair) {
    const std::size_t a = pair / count;
    const std::size_t b = pair % count;
    bool occluded = a == b;
    for (std::size_t via = 0; via < count && !occluded; ++via) {
      occluded = std::max(lengths[a * count + via], lengths[b * count + via]) < lengths[pair];
    }
    if (!occluded) edges.push_back({a, b, 1});
  }
  return edges;
}

std::vector<PlannedEdge> random_edges(const RankedSubgraph& graph, std::size_t count,
                                      Random& random) {
  Reachability reachable(graph, count);
  std::vector<PlannedEdge> edges;
  for (const std::size_t pair : random.sample(count * count, count * count)) {
    const std::size_t from = pair / count;
    const std::size_t to = pair % count;
    if (reachable.test(from, to)) continue;
    edges.push_back({from, to, escape_hardness(graph, from, to + 1)[to]});
    reachable.join(from, to);
  }
  return edges;
}

/// Of the extra edges, the longest that a shorter one occludes; or else the longest.
std::size_t mrng_victim(const Space& space, Node node, std::span<const ExtraEdge> edges) {
  std::vector<Node> ends;
  for (const ExtraEdge& edge : edges) ends.push_back(edge.target);
  ends.push_back(node);
  PointSet points;
  points.assign(space, ends);
  std::vector<std::pair<float, std::size_t>> by_length;
  for (std::size_t i = 0; i < edges.size(); ++i) {
    by_length.emplace_back(points.distance(i, edges.size()), i);
  }
  std::ranges::sort(by_length);
  for (std::size_t i = by_length.size(); i-- > 0;) {
    for (std::size_t j = 0; j < i; ++j) {
      const float between = points.distance(by_length[i].second, by_length[j].second);
      if (between < by_length[i].first) return by_length[i].second;
    }
  }
  return by_length.back().second;
}

void add_edge(const Snapshot& snapshot, Node from, ExtraEdge edge, Eviction eviction,
              Random& random) {
  Graph::Editor row(*snapshot.graph, from);
  const std::vector<ExtraEdge> before = row.extra;
  const EdgeOutcome outcome = row.add_extra(edge);
  const bool full = outcome == EdgeOutcome::kRefused || outcome == EdgeOutcome::kEvictedAnother;
  if (full && eviction != Eviction::kHardness) {
    row.extra = before;
    row.extra.push_back(edge);
    const std::size_t victim = eviction == Eviction::kRandom
                                   ? random.below(row.extra.size())
                                   : mrng_victim(snapshot.space, from, row.extra);
    row.extra.erase(row.extra.begin() + static_cast<std::ptrdiff_t>(victim));
  }
  row.commit();
}

}  // namespace

std::vector<PlannedEdge> plan_edges(const Snapshot& snapshot, std::span<const Node> neighbours,
                                    Fixing fixing, Random& random) {
  const std::size_t count = std::min(kFixed, neighbours.size());
  const Lease<PointSet> points;
  points->assign(snapshot.space, neighbours.first(count));
  const auto distance = [&](std::size_t a, std::size_t b) { return points->distance(a, b); };
  if (fixing == Fixing::kRng) return relative_neighbourhood(count, distance);
  const RankedSubgraph graph = ranked_subgraph(*snapshot.graph, neighbours);
  return fixing == Fixing::kRandom ? random_edges(graph, count, random)
                                   : plan_ngfix(graph, count, count, distance).edges;
}

void fix_with(const Snapshot& snapshot, std::span<const std::vector<Node>> neighbours,
              Fixing fixing, Eviction eviction) {
  parallel_for(neighbours.size(), {}, "", [&](std::size_t i) {
    Random random(i);
    const std::vector<Node>& nodes = neighbours[i];
    for (const PlannedEdge& edge : plan_edges(snapshot, nodes, fixing, random)) {
      add_edge(snapshot, nodes[edge.from], {nodes[edge.to], EdgeTag(edge.hardness)}, eviction,
               random);
    }
  });
}

}  // namespace vecmend::bench
