#include "graph/graph.h"

#include <thread>
#include <utility>

#include "graph/frozen_graph.h"
#include "support/work_meter.h"

namespace vecmend {

Graph::Graph(std::size_t degree, std::size_t max_extra, Room room, RowStore rows, RowStore tags)
    : degree_(degree),
      max_extra_(max_extra),
      capacity_(room.most),
      stride_(1 + degree + max_extra),
      rows_(std::move(rows)),
      tags_(std::move(tags)),
      parents_(room),
      locks_(room),
      counted_(room) {}

Graph::Graph(std::size_t degree, std::size_t max_extra, Room room, const Disk* disk)
    : Graph(degree, max_extra, room, {(1 + degree + max_extra) * sizeof(Node), room, disk},
            {max_extra * sizeof(EdgeTag), room, disk}) {}

Graph::Graph(const std::shared_ptr<const SavedNodes>& saved, Room room, const Disk& disk,
             std::size_t base_edges, std::size_t extra_edges)
    : Graph(saved->layout().most_base, saved->layout().most_extra, room,
            {saved->layout().vector_offset, room.most, disk, saved, 0},
            {saved->layout().most_extra * sizeof(EdgeTag), room.most, disk, saved,
             saved->layout().tags_offset}) {
  for (Node node = 0; node < saved->size(); ++node) counted_[node] = saved->was_in_graph(node);
  total_base_ = base_edges;
  total_extra_ = extra_edges;
}

Graph::Graph(const Graph& other, std::size_t extent, Room room, const Disk* disk)
    : Graph(other.degree_, other.max_extra_, room, disk) {
  for (Node node = 0; node < extent; ++node) {
    std::ranges::copy(other.words(node), words(node).begin());
    std::ranges::copy(other.tags(node), tags(node).begin());
  }
  std::copy_n(other.parents_.data(), extent, parents_.data());
  std::copy_n(other.counted_.data(), extent, counted_.data());
  total_base_ = other.total_base_edges();
  total_extra_ = other.total_extra_edges();
}

void Graph::grow(std::size_t count) {
  for (RowStore* store : {&rows_, &tags_}) {
    store->make_writable(0, store->saved_rows());
    store->grow(count);
  }
  parents_.grow(count);
  locks_.grow(count);
  counted_.grow(count);
}

std::size_t Graph::bytes_per_node() const {
  return row_bytes() + sizeof(Node) + 2 * sizeof(bool);
}

/// Makes the totals hold this header's counts for the node, in place of those of its row.
void Graph::count(Node node, std::uint32_t new_header) noexcept {
  const std::uint32_t old_header = counted_[node] ? header(node) : 0;
  const std::size_t more_base = std::size_t{new_header >> 16} - (old_header >> 16);
  const std::size_t more_in_all = std::size_t{new_header & 0xffff} - (old_header & 0xffff);
  if (more_base != 0) total_base_ += more_base;
  if (more_in_all != more_base) total_extra_ += more_in_all - more_base;
  if (!counted_[node]) counted_[node] = true;
}

void Graph::count_row(Node node) noexcept {
  count(node, header(node));
}

void Graph::discount_row(Node node) noexcept {
  count(node, 0);
  counted_[node] = false;
}

Graph::Editor::Editor(Graph& graph, Node node) : graph_(graph), node_(node) {
  constexpr WorkUnits kEditCost = 400;
  charge(kEditCost);
  base.reserve(graph.degree_ + 1);
  extra.reserve(graph.max_extra_);
  static_cast<void>(graph.row(node));  // a damaged one throws here, before the lock is held
  while (__atomic_test_and_set(&graph.locks_[node], __ATOMIC_ACQUIRE)) std::this_thread::yield();
  const Node* edges = graph.row(node) + 1;
  base.assign(edges, edges + graph.base_count(node));
  for (std::size_t i = base.size(); i < graph.edge_count(node); ++i) {
    extra.push_back({edges[i], graph.tags(node)[i - base.size()]});
  }
}

Graph::Editor::~Editor() {
  __atomic_clear(&graph_.locks_[node_], __ATOMIC_RELEASE);
}

EdgeOutcome Graph::Editor::add_extra(ExtraEdge edge) {
  if (edge.target == node_ || std::ranges::count(base, edge.target) > 0 ||
      std::ranges::count(extra, edge.target, &ExtraEdge::target) > 0) {
    return EdgeOutcome::kPresent;
  }
  if (extra.size() < graph_.max_extra_) {
    extra.push_back(edge);
    return EdgeOutcome::kAdded;
  }
  const auto weakest =
      std::ranges::min_element(extra, {}, [](ExtraEdge e) { return e.tag.worth(); });
  if (weakest == extra.end() || weakest->tag.worth() >= edge.tag.worth()) {
    return EdgeOutcome::kRefused;
  }
  *weakest = edge;
  return EdgeOutcome::kEvictedAnother;
}

void Graph::Editor::commit() noexcept {
  std::erase_if(extra,
                [this](ExtraEdge edge) { return std::ranges::count(base, edge.target) > 0; });
  for (const std::weak_ptr<FrozenGraph>& weak : graph_.frozen_) {
    if (const std::shared_ptr<FrozenGraph> frozen = weak.lock()) frozen->keep_row(node_);
  }
  Node* word = reinterpret_cast<Node*>(graph_.rows_.own(node_));
  for (const Node target : base) store_shared(*++word, target);
  auto* tag = reinterpret_cast<EdgeTag*>(graph_.tags_.own(node_));
  for (const ExtraEdge& edge : extra) {
    store_shared(*++word, edge.target);
    store_shared(*tag++, edge.tag);
  }
  const auto header = static_cast<Node>(base.size() << 16 | (base.size() + extra.size()));
  graph_.count(node_, header);
  // The counts come last, so that they never cover a word that has not been written.
  store_shared(*graph_.row(node_), header);
}

}  // namespace vecmend
