#pragma once

#include <atomic>
#include <cstddef>
#include <memory>
#include <span>

#include "graph/graph.h"

namespace vecmend {

/// A graph's rows as they were at one moment, while writers go on. Only a row that is about to
/// change is copied, so making one costs next to nothing.
class FrozenGraph {
 public:
  /// Nobody may be changing the graph during this call.
  static std::shared_ptr<const FrozenGraph> of(std::shared_ptr<Graph> graph, std::size_t extent);

  FrozenGraph(std::shared_ptr<Graph> graph, std::size_t extent);

  /// Fill `out` with what Graph::words() and Graph::tags() held.
  void read_words(Node node, std::span<Node> out) const;
  void read_tags(Node node, std::span<EdgeTag> out) const;

  /// For the holder of the row's lock, before changing it.
  void keep_row(Node node) noexcept;

 private:
  template <class T>
  void read(Node node, std::span<T> live, const Buffer<T>& kept, std::span<T> out) const;

  std::shared_ptr<Graph> graph_;
  std::size_t extent_;
  /// For each node, the place of its kept row, counted from one; zero if it has not changed.
  Buffer<Node> places_;
  std::atomic<Node> kept_count_ = 0;
  Buffer<Node> words_;
  Buffer<EdgeTag> tags_;
};

}  // namespace vecmend
