#include "graph/linker.h"

#include <algorithm>
#include <cmath>

namespace vecmend {
namespace {

/// The search for a parent needs only a few nodes nearby.
constexpr std::size_t kParentSearch = 64;
/// A node this far down the tree takes no orphans, which keeps the tree shallow and the check
/// quick.
constexpr std::size_t kDeepestAdopter = 1024;
/// That check is dear in a large graph, and the first to pass it seldom lacks room.
constexpr std::size_t kMostAdopters = 3;
/// Two equal vectors get quick costs this close, whatever the order of the sums.
constexpr float kEqualCostTolerance = 1e-5F;
/// In the midst of a removed region, a bypass looks through at most this many rows' worth of holes.
constexpr std::size_t kBypassReach = 4;
/// Pruning alone leaves a bypassed row thinner than a fresh one, which is this many sixths full.
constexpr std::size_t kUsualSixths = 5;

bool may_adopt(const Snapshot& snapshot, Node candidate, Node orphan) {
  if (snapshot.slots->is_hole(candidate)) return false;
  std::size_t depth = 0;
  Node above = candidate;
  for (; above != kNoNode && above != orphan && depth < kDeepestAdopter; ++depth) {
    above = snapshot.graph->parent(above);
  }
  charge(depth * Graph::kRowCost / 8);
  return above == kNoNode;
}

}  // namespace

void Linker::find_candidates(const Snapshot& snapshot, Node node, std::size_t list_size) {
  probe_.aim_at(snapshot.space, node);
  const Slots& slots = *snapshot.slots;
  if (slots.holes() == 0) {
    walk_.run(*snapshot.graph, probe_, snapshot.starts, Effort::wide(list_size));
  } else {
    walk_.run(*snapshot.graph, probe_, snapshot.starts, Effort::wide(list_size),
              [&](Node other) { return !slots.is_hole(other); });
  }
  candidates_.clear();
  for (const Candidate candidate : walk_.results()) candidates_.push_back(candidate.node());
}

/// The relative-neighbourhood rule: nearest first, an edge is kept unless a kept one ends nearer to
/// its target than `node` is, and by more than three tau. The first `settled` edges, and those to
/// children, are kept regardless.
void Linker::prune(const Snapshot& snapshot, Node node, std::vector<Node>& edges,
                   std::size_t settled, std::size_t limit) {
  members_.assign(edges.begin(), edges.end());
  members_.push_back(node);
  for (const Node member : edges) snapshot.graph->prefetch_parent(member);
  points_.assign(snapshot.space, members_);
  const auto forced = [&](std::size_t i) {
    return i < settled || snapshot.graph->parent(members_[i]) == node;
  };
  by_distance_.clear();
  kept_.clear();
  std::size_t reserved = 0;
  for (std::size_t i = 0; i < edges.size(); ++i) {
    if (i + 1 < edges.size() && snapshot.space.compares_vectors()) {
      snapshot.space.vectors->prefetch_row(edges[i + 1]);
    }
    by_distance_.emplace_back(points_.distance(i, edges.size()), static_cast<Node>(i));
    reserved += forced(i) ? 1 : 0;
  }
  std::sort(by_distance_.begin(), by_distance_.end());
  for (const Candidate candidate : by_distance_) {
    const double reach = std::max(0.0, std::sqrt(double{candidate.cost()}) - 3 * snapshot.tau);
    const float within = snapshot.tau > 0 ? saturate(reach * reach) : candidate.cost();
    const auto covers = [&](std::size_t other) {
      const float between = points_.distance(other, candidate.node());
      return between < within || between == 0;
    };
    if (forced(candidate.node())) {
      --reserved;
    } else if (kept_.size() + reserved >= limit || std::ranges::any_of(kept_, covers)) {
      continue;
    }
    kept_.push_back(candidate.node());
  }
  edges.clear();
  for (const std::size_t i : kept_) edges.push_back(members_[i]);
}

/// Makes the nearest candidate with room for another child the parent of `node`. If all are full,
/// their children are tried, and so on down: the tree has leaves, so one is always found.
template <class BeforeCommit>
void Linker::adopt(const Snapshot& snapshot, Node node, BeforeCommit before_commit) {
  Graph& graph = *snapshot.graph;
  const auto is_hole = [&](Node other) { return other != node && snapshot.slots->is_hole(other); };
  for (std::size_t i = 0;; ++i) {
    const Node parent = candidates_.at(i);
    const auto is_child = [&](Node target) {
      return target != node && graph.parent(target) == parent && !is_hole(target);
    };
    Graph::Editor row(graph, parent);
    // Half of a row is left for edges that pruning chooses.
    if (2 * static_cast<std::size_t>(std::ranges::count_if(row.base, is_child)) >= graph.degree()) {
      std::ranges::copy_if(row.base, std::back_inserter(candidates_), is_child);
      continue;
    }
    graph.set_parent(node, parent);
    if (std::ranges::count(row.base, node) == 0) row.base.push_back(node);
    if (row.base.size() > graph.degree()) prune(snapshot, parent, row.base, 0, graph.degree());
    // If all are children, most are holes. The sweep will give those below them other parents.
    if (row.base.size() > graph.degree()) row.base.erase(std::ranges::find_if(row.base, is_hole));
    before_commit();
    return row.commit();
  }
}

void Linker::insert(const Snapshot& snapshot, Node node, Id id, std::size_t list_size) {
  Graph& graph = *snapshot.graph;
  find_candidates(snapshot, node, list_size);
  const float own_cost = probe_.score({&node, 1})[0];
  for (const Candidate candidate : walk_.results()) {
    if (std::fabs(candidate.cost() - own_cost) <= kEqualCostTolerance * std::fabs(own_cost) &&
        snapshot.space.same_vector(candidate.node(), node)) {
      return snapshot.slots->occupy(node, id, candidate.node());
    }
  }

  std::vector<Node> chosen = candidates_;
  prune(snapshot, node, chosen, 0, (graph.degree() + 1) / 2);
  {
    Graph::Editor row(graph, node);
    row.base = chosen;
    row.extra.clear();
    row.commit();
  }
  // The parent's edge is the first that leads to the node, so the parents never form a cycle.
  Slots& slots = *snapshot.slots;
  if (candidates_.empty()) {
    graph.set_parent(node, kNoNode);
    return slots.occupy(node, id, kNoNode);
  }
  // A vector that is replaced gives way only once searches can find the new one as easily.
  const bool replaces = slots.find(id) != kNoNode;
  adopt(snapshot, node,
        [&] { slots.occupy(node, id, kNoNode, replaces ? Presence::kRemoved : Presence::kLive); });
  link_back(snapshot, node, chosen);
  if (replaces) slots.take_over_id(node);
}

std::vector<Node> Linker::choose_edges(const Snapshot& snapshot, Node node,
                                       std::vector<Node> candidates) {
  prune(snapshot, node, candidates, 0, snapshot.graph->degree());
  Graph::Editor row(*snapshot.graph, node);
  row.base = candidates;
  row.commit();
  return candidates;
}

void Linker::link_back(const Snapshot& snapshot, Node node, std::span<const Node> neighbours) {
  Graph& graph = *snapshot.graph;
  for (const Node neighbour : neighbours) {
    Graph::Editor row(graph, neighbour);
    if (std::ranges::count(row.base, node) > 0) continue;
    row.base.push_back(node);
    if (row.base.size() > graph.degree()) prune(snapshot, neighbour, row.base, 0, graph.degree());
    row.commit();
  }
}

void Linker::attach(const Snapshot& snapshot, Node node, const std::vector<bool>& reached) {
  find_candidates(snapshot, node, kParentSearch);
  std::erase_if(candidates_, [&](Node candidate) { return !reached[candidate]; });
  candidates_.push_back(snapshot.starts.front());
  adopt(snapshot, node, [] {});
}

void Linker::rehome(const Snapshot& snapshot, Node node) {
  const Graph& graph = *snapshot.graph;
  candidates_.clear();
  // Best is a neighbour that has an edge to it already.
  for (const bool linked : {true, false}) {
    for (const Node neighbour : graph.base_edges(node)) {
      charge(Graph::kRowCost);
      const bool has_edge = std::ranges::count(graph.base_edges(neighbour), node) > 0;
      if (candidates_.empty() && has_edge == linked && may_adopt(snapshot, neighbour, node)) {
        candidates_.push_back(neighbour);
      }
    }
  }
  if (candidates_.empty()) {
    find_candidates(snapshot, node, kParentSearch);
    const auto nearest = std::ranges::find_if(
        candidates_, [&](Node other) { return may_adopt(snapshot, other, node); });
    candidates_ = {nearest != candidates_.end() ? *nearest : snapshot.starts.front()};
  }
  adopt(snapshot, node, [] {});
}

bool Linker::finds(const Snapshot& snapshot, Node node) {
  probe_.aim(snapshot.space, snapshot.space.read({&node, 1}));
  const bool others_may_win = snapshot.space.metric == Metric::kInnerProduct;
  const float own_cost = probe_.score({&node, 1})[0];
  const auto found = [&] {
    return walk_.has_seen(node) || (others_may_win && walk_.results().front().cost() <= own_cost);
  };
  walk_.run(*snapshot.graph, probe_, snapshot.starts, Effort::approach(), AdmitAll(), found);
  return found();
}

std::vector<Node> Linker::dead_end(const Snapshot& snapshot, Node node) {
  std::vector<Node> ends;
  if (finds(snapshot, node)) return ends;
  for (const Candidate candidate : walk_.results()) {
    if (candidate.expanded() && !snapshot.slots->is_hole(candidate.node()))
      ends.push_back(candidate.node());
  }
  return ends;
}

// The edge is a parent's if it can be, so that pruning never takes it.
Node Linker::dig_out(const Snapshot& snapshot, Node node, std::span<const Node> ends) {
  const Graph& graph = *snapshot.graph;
  candidates_.assign(ends.begin(), ends.end());
  // A full row would have to give up an edge that some other vector may depend on.
  const auto best =
      std::span(candidates_).first(std::min(candidates_.size(), Effort::kApproachList / 2));
  std::stable_partition(best.begin(), best.end(),
                        [&](Node other) { return graph.base_count(other) < graph.degree(); });
  const Node first = candidates_.front();
  std::size_t adopters = 0;
  for (std::size_t i = 0; i < candidates_.size() && adopters < kMostAdopters; ++i) {
    if (may_adopt(snapshot, candidates_[i], node)) candidates_[adopters++] = candidates_[i];
  }
  candidates_.resize(adopters);
  if (candidates_.empty() || candidates_.front() != first) link_back(snapshot, node, {&first, 1});
  if (!candidates_.empty()) adopt(snapshot, node, [] {});
  return first;
}

void Linker::hang_entry_below(const Snapshot& snapshot, Node node) {
  candidates_ = {node};
  adopt(snapshot, snapshot.starts.front(), [] {});
}

void Linker::bypass(const Snapshot& snapshot, Node node) {
  Graph& graph = *snapshot.graph;
  const auto is_hole = [&](Node other) { return snapshot.slots->is_hole(other); };
  bool touched = false;
  graph.for_each_edge(node, [&](Node target) { touched |= is_hole(target); });
  charge(Graph::kRowCost);
  if (!touched) return;
  Graph::Editor row(graph, node);
  const std::size_t limit = row.base.size();
  std::erase_if(row.extra, [&](ExtraEdge edge) { return is_hole(edge.target); });

  // The rows of holes do not change meanwhile, so they are read without their locks.
  std::vector<Node> through;
  std::ranges::copy_if(row.base, std::back_inserter(through), is_hole);
  std::erase_if(row.base, is_hole);
  const std::size_t settled = row.base.size();
  const std::size_t direct = through.size();
  for (std::size_t i = 0; i < through.size(); ++i) {
    // Only in the midst of a removed region is there need to look past the direct neighbours.
    if (i >= direct && (row.base.size() >= graph.degree() || i >= kBypassReach * graph.degree()))
      break;
    for (const Node target : graph.base_edges(through[i])) {
      std::vector<Node>& list = is_hole(target) ? through : row.base;
      if (target != node && std::ranges::count(list, target) == 0) list.push_back(target);
    }
  }
  if (row.base.size() > settled) {
    prune(snapshot, node, row.base, settled, limit);
    const std::size_t usual = graph.degree() * kUsualSixths / 6;
    for (const Candidate candidate : by_distance_) {
      if (row.base.size() >= std::min(limit, usual)) break;
      if (std::ranges::count(kept_, candidate.node()) == 0)
        row.base.push_back(members_[candidate.node()]);
    }
  }
  row.commit();
}

}  // namespace vecmend
