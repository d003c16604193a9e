#include "search/buried.h"

#include <algorithm>
#include <cmath>

#include "graph/linker.h"
#include "platform/parallel.h"
#include "search/search.h"
#include "storage/arithmetic.h"
#include "support/lease.h"

namespace vecmend {
namespace {

constexpr std::size_t kSmallestRegion = 8;
/// More would take minutes. A region that so many evenly spread tries miss is a tiny share.
constexpr std::size_t kMostTries = 50'000;
/// A result that is this share of the vector's squared length behind it is as good as a copy.
constexpr double kAsGood = 1e-6;

bool is_missed(const Snapshot& snapshot, Profile profile, Node node) {
  if (Lease<Linker>()->finds(snapshot, node)) return false;
  const Space& space = snapshot.space;
  const std::vector<float> vector = space.read({&node, 1});
  const Neighbours found = search_snapshot(snapshot, profile, {vector, space.dim}, {}, {1});
  const double own =
      to_distance(space.metric, exact_cost(space.metric, vector.data(), vector.data(), space.dim));
  const double squared_length =
      -exact_cost(Metric::kInnerProduct, vector.data(), vector.data(), space.dim);
  return found.distances.front() > own + kAsGood * squared_length &&
         !snapshot.slots->any_copy(node, [&](Node copy) {
           return std::ranges::count(found.ids, snapshot.slots->id(copy)) > 0;
         });
}

/// A node stands for the neighbours that have an edge back to it. An edge that runs one way may be
/// long, and the only way into a region.
std::vector<Node> spread_over(const Graph& graph, std::span<const Node> nodes) {
  std::vector<bool> covered(nodes.back() + 1);
  std::vector<Node> chosen;
  for (const Node node : nodes) {
    if (covered[node]) continue;
    chosen.push_back(node);
    graph.for_each_edge(node, [&](Node target) {
      if (target >= covered.size() || covered[target]) return;
      graph.for_each_edge(target,
                          [&](Node back) { covered[target] = covered[target] || back == node; });
    });
  }
  const std::size_t count = std::min(chosen.size(), kMostTries);
  for (std::size_t i = 0; i < count; ++i) chosen[i] = chosen[i * chosen.size() / count];
  chosen.resize(count);
  return chosen;
}

}  // namespace

std::vector<Node> find_buried_regions(const Snapshot& snapshot, Profile profile,
                                      const WorkOptions& work) {
  const std::vector<Node> nodes = snapshot.slots->result_nodes();
  if (nodes.size() <= kFewestToWalk || snapshot.starts.empty()) return {};
  const std::vector<Node> tried = spread_over(*snapshot.graph, nodes);
  std::vector<std::uint8_t> missed(tried.size());
  parallel_for(tried.size(), work, "verifying",
               [&](std::size_t i) { missed[i] = is_missed(snapshot, profile, tried[i]) ? 1 : 0; });

  std::vector<bool> untried(nodes.back() + 1);
  for (const Node node : nodes) untried[node] = true;
  std::vector<Node> buried;
  for (std::size_t i = 0; i < tried.size(); ++i) {
    if (missed[i] == 0 || !untried[tried[i]]) continue;
    untried[tried[i]] = false;
    std::vector<Node> region{tried[i]};
    for (std::size_t place = 0; place < region.size(); ++place) {
      snapshot.graph->for_each_edge(region[place], [&](Node target) {
        if (target >= untried.size() || !untried[target]) return;
        untried[target] = false;
        if (is_missed(snapshot, profile, target)) region.push_back(target);
      });
    }
    if (region.size() >= kSmallestRegion) buried.insert(buried.end(), region.begin(), region.end());
  }
  return buried;
}

}  // namespace vecmend
