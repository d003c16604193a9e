#include "graph/frozen_graph.h"

#include <algorithm>
#include <utility>

namespace vecmend {

std::shared_ptr<const FrozenGraph> FrozenGraph::of(std::shared_ptr<Graph> graph,
                                                   std::size_t extent) {
  auto& others = graph->frozen_;
  auto frozen = std::make_shared<FrozenGraph>(std::move(graph), extent);
  std::erase_if(others, [](const auto& other) { return other.expired(); });
  others.push_back(frozen);
  return frozen;
}

FrozenGraph::FrozenGraph(std::shared_ptr<Graph> graph, std::size_t extent)
    : graph_(std::move(graph)),
      extent_(extent),
      places_(extent),
      words_(extent * graph_->stride_),
      tags_(extent * graph_->max_extra_) {}

void FrozenGraph::keep_row(Node node) noexcept {
  if (node >= extent_ || places_[node] != 0) return;
  const Node place = kept_count_++;
  std::ranges::copy(graph_->words(node), &words_[place * graph_->stride_]);
  std::ranges::copy(graph_->tags(node), &tags_[place * graph_->max_extra_]);
  store_shared(places_[node], place + 1);
}

// A row is kept before it is changed, so whoever has read a changed word then finds the kept row.
template <class T>
void FrozenGraph::read(Node node, std::span<T> live, const Buffer<T>& kept,
                       std::span<T> out) const {
  for (std::size_t i = 0; i < live.size(); ++i) out[i] = load_shared(live[i]);
  if (const Node place = load_shared(places_[node]); place != 0) {
    std::copy_n(&kept[(place - 1) * live.size()], live.size(), out.begin());
  }
}

void FrozenGraph::read_words(Node node, std::span<Node> out) const {
  read(node, graph_->words(node), words_, out);
}

void FrozenGraph::read_tags(Node node, std::span<EdgeTag> out) const {
  read(node, graph_->tags(node), tags_, out);
}

}  // namespace vecmend
