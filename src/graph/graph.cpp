#include "graph/graph.h"

#include <thread>

namespace vecmend {

Graph::Graph(std::size_t degree, std::size_t max_extra, std::size_t capacity)
    : degree_(degree),
      max_extra_(max_extra),
      capacity_(capacity),
      stride_(1 + degree + max_extra),
      rows_(capacity * stride_),
      tags_(capacity * max_extra),
      parents_(capacity),
      locks_(capacity) {}

Graph::Graph(const Graph& other, std::size_t extent, std::size_t capacity)
    : Graph(other.degree_, other.max_extra_, capacity) {
  std::copy_n(other.rows_.data(), extent * stride_, rows_.data());
  std::copy_n(other.tags_.data(), extent * max_extra_, tags_.data());
  std::copy_n(other.parents_.data(), extent, parents_.data());
}

std::size_t Graph::bytes_per_node() const {
  return (stride_ + 1) * sizeof(Node) + max_extra_ * sizeof(EdgeTag) + sizeof(bool);
}

Graph::Editor::Editor(Graph& graph, Node node) : graph_(graph), node_(node) {
  base.reserve(graph.degree_ + 1);
  extra.reserve(graph.max_extra_);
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

std::size_t Graph::Editor::child_count() const {
  return static_cast<std::size_t>(
      std::ranges::count(base, node_, [this](Node target) { return graph_.parent(target); }));
}

void Graph::Editor::commit() noexcept {
  std::erase_if(extra,
                [this](ExtraEdge edge) { return std::ranges::count(base, edge.target) > 0; });
  Node* word = graph_.row(node_);
  for (const Node target : base) store_shared(*++word, target);
  EdgeTag* tag = graph_.tags(node_).data();
  for (const ExtraEdge& edge : extra) {
    store_shared(*++word, edge.target);
    *tag++ = edge.tag;
  }
  // The counts come last, so that they never cover a word that has not been written.
  store_shared(*graph_.row(node_),
               static_cast<Node>(base.size() << 16 | (base.size() + extra.size())));
}

}  // namespace vecmend
