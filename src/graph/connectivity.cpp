#include "graph/connectivity.h"

#include <algorithm>
#include <limits>

#include "graph/linker.h"
#include "storage/arithmetic.h"

namespace vecmend {
namespace {

constexpr std::size_t kCentroidSample = 20000;

}  // namespace

std::vector<Node> choose_starts(const Space& space, std::vector<Node> nodes, std::size_t spread,
                                Random& random) {
  random.keep(nodes, kCentroidSample);
  if (nodes.empty()) return {};
  std::vector<float> vector(space.dim);
  std::vector<double> sum(space.dim);
  for (const Node node : nodes) {
    space.read(node, vector.data());
    for (std::size_t i = 0; i < space.dim; ++i) sum[i] += vector[i];
  }
  std::vector<float> centroid;
  centroid.reserve(space.dim);
  for (const double total : sum)
    centroid.push_back(saturate(total / static_cast<double>(nodes.size())));

  double least = std::numeric_limits<double>::infinity();
  for (Node& node : nodes) {
    space.read(node, vector.data());
    const double cost = exact_cost(Metric::kL2, vector.data(), centroid.data(), space.dim);
    if (cost < least) {
      least = cost;
      std::swap(node, nodes.front());
    }
  }
  nodes.resize(std::min(nodes.size(), 1 + spread));
  return nodes;
}

void connect(const Snapshot& snapshot, const std::vector<bool>& doomed) {
  if (snapshot.starts.empty()) return;
  Graph& graph = *snapshot.graph;
  const std::size_t extent = snapshot.slots->extent();
  std::vector<bool> reached(extent);
  std::vector<Node> queue;
  queue.reserve(extent);
  const auto grow_from = [&](Node root) {
    reached[root] = true;
    queue.assign(1, root);
    for (std::size_t i = 0; i < queue.size(); ++i) {
      for (const Node target : graph.base_edges(queue[i])) {
        if (reached[target]) continue;
        reached[target] = true;
        graph.set_parent(target, queue[i]);
        queue.push_back(target);
      }
    }
  };

  for (Node node = 0; node < extent; ++node) graph.set_parent(node, kNoNode);
  grow_from(snapshot.starts.front());
  Linker linker;
  for (Node node = 0; node < extent; ++node) {
    if (reached[node] || !snapshot.slots->in_graph(node) || (!doomed.empty() && doomed[node]))
      continue;
    linker.attach(snapshot, node, reached);
    grow_from(node);
  }
}

std::size_t count_unreachable(const Snapshot& snapshot) {
  if (snapshot.starts.empty()) return snapshot.slots->live();
  const Slots& slots = *snapshot.slots;
  std::vector<bool> reached(slots.extent());
  std::vector<Node> queue{snapshot.starts.front()};
  reached[queue.front()] = true;
  std::size_t live = 0;
  for (std::size_t i = 0; i < queue.size(); ++i) {
    for (Node copy = queue[i]; copy != kNoNode; copy = slots.next_copy(copy)) {
      live += slots.is_live(copy) ? 1 : 0;
    }
    snapshot.graph->for_each_edge(queue[i], [&](Node target) {
      if (!reached[target]) queue.push_back(target);
      reached[target] = true;
    });
  }
  return slots.live() - live;
}

}  // namespace vecmend
