#include "graph/connectivity.h"

#include <algorithm>
#include <vector>

#include "graph/linker.h"

namespace vecmend {
namespace {

constexpr std::size_t kRowsAheadOfTree = 8;

bool grow_tree(const Snapshot& snapshot, bool may_add_edges) {
  if (snapshot.starts.empty()) return true;
  Graph& graph = *snapshot.graph;
  Slots& slots = *snapshot.slots;
  const std::size_t extent = slots.extent();
  std::vector<bool> reached(extent);
  std::vector<Node> queue;
  queue.reserve(extent);
  const auto grow_from = [&](Node root) {
    reached[root] = true;
    queue.assign(1, root);
    for (std::size_t i = 0; i < queue.size(); ++i) {
      if (i + kRowsAheadOfTree < queue.size()) graph.prefetch_edges(queue[i + kRowsAheadOfTree]);
      for (const Node target : graph.base_edges(queue[i])) {
        if (reached[target]) continue;
        reached[target] = true;
        graph.set_parent(target, queue[i]);
        queue.push_back(target);
      }
    }
  };

  for (Node node = 0; node < extent; ++node) {
    graph.set_parent(node, kNoNode);
    slots.set_hole(node, false);
  }
  grow_from(snapshot.starts.front());
  const auto is_cut_off = [&](Node node) { return !reached[node] && slots.in_graph(node); };
  Linker linker;
  for (const Node node : slots.select(is_cut_off)) {
    if (reached[node] || !(slots.holds_an_id(node) || snapshot.is_start(node))) continue;
    if (!may_add_edges) return false;
    linker.attach(snapshot, node, reached);
    grow_from(node);
  }
  for (const Node node : slots.select(is_cut_off)) slots.set_hole(node, true);
  return true;
}

}  // namespace

void connect(const Snapshot& snapshot) {
  grow_tree(snapshot, true);
}

bool find_parents(const Snapshot& snapshot) {
  return grow_tree(snapshot, false);
}

bool restore_parents(const Snapshot& snapshot, std::span<const Node> parents) {
  const Slots& slots = *snapshot.slots;
  if (snapshot.starts.empty() || parents.size() < slots.extent() ||
      parents[snapshot.starts.front()] != kNoNode)
    return false;
  std::vector<bool> is_rooted(slots.extent());
  is_rooted[snapshot.starts.front()] = true;
  std::vector<Node> path;
  for (Node node = 0; node < slots.extent(); ++node) {
    snapshot.graph->set_parent(node, slots.in_graph(node) ? parents[node] : kNoNode);
    path.clear();
    for (Node above = node; slots.in_graph(node) && !is_rooted[above]; above = parents[above]) {
      if (parents[above] >= slots.extent() || !slots.in_graph(parents[above]) ||
          path.size() == slots.extent())
        return false;
      path.push_back(above);
    }
    for (const Node below : path) is_rooted[below] = true;
  }
  return true;
}

std::size_t count_unreachable(const Snapshot& snapshot) {
  if (snapshot.starts.empty()) return snapshot.slots->live();
  const Slots& slots = *snapshot.slots;
  std::vector<bool> reached(slots.extent());
  std::vector<Node> queue{snapshot.starts.front()};
  reached[queue.front()] = true;
  std::size_t live = 0;
  for (std::size_t i = 0; i < queue.size(); ++i) {
    if (i + kRowsAheadOfTree < queue.size())
      snapshot.graph->prefetch_edges(queue[i + kRowsAheadOfTree]);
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
