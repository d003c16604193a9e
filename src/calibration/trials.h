#pragma once

// Queries whose true neighbours are known, on which recall is measured. That is done in slices,
// between which vectors may come and go but no slot may be freed.

#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "graph/snapshot.h"
#include "platform/slice.h"
#include "scan/rerank.h"

namespace vecmend {

inline constexpr const char* kCalibrating = "calibrating";

struct Trial {
  Probe probe;
  /// The stored vector that it is, if it is one.
  Node self = kNoNode;
  /// Nearest first.
  std::vector<Hit> truth;
};

/// The graph as it would be had it never met the trial: with no edge made for a witness, and no
/// edge to the trial's own node.
struct UnawareGraph {
  const Graph& graph;
  Node self;

  [[nodiscard]] std::size_t capacity() const { return graph.capacity(); }
  [[nodiscard]] std::size_t max_edges() const { return graph.max_edges(); }
  void prefetch_edges(Node node) const { graph.prefetch_edges(node); }

  template <class Visit>
  void for_each_edge(Node node, Visit visit) const {
    const std::size_t base_count = graph.base_count(node);
    std::size_t place = 0;
    graph.for_each_edge(node, [&](Node target) {
      const bool hidden = place >= base_count && graph.tags(node)[place - base_count].for_witness();
      ++place;
      if (!hidden && target != self) visit(target);
    });
  }
};

/// The nodes that stood for results at one time. Trials are judged by those, whatever comes later.
class Census {
 public:
  explicit Census(const Snapshot& snapshot) : snapshot_(snapshot) {}

  Job take(Slice& slice);

  [[nodiscard]] const Snapshot& snapshot() const { return snapshot_; }
  [[nodiscard]] std::span<const Node> nodes() const { return nodes_; }
  /// How many vectors were live.
  [[nodiscard]] std::size_t size() const { return size_; }

  /// Finds each trial's nearest `depth` by a scan.
  Job find_truth(Slice& slice, std::span<Trial> trials, std::size_t depth) const;

  /// Calls `walk(graph, admit)` with the graph as the trial is to see it.
  template <class WalkWith>
  void with_graph_for(const Trial& trial, WalkWith walk) const {
    const UnawareGraph graph{*snapshot_.graph, trial.self};
    if (any_hidden_) return walk(graph, WasNotHidden{*this});
    walk(graph, AdmitAll());
  }

  /// The share of the trial's nearest k that a rerank of the walk's results gives. Ties count.
  double recall(Trial& trial, const Walk& walk, std::size_t k) const;
  /// The same for a search that found these.
  [[nodiscard]] double recall(const Trial& trial, std::vector<Hit> hits, std::size_t k) const;

 private:
  enum class Standing : std::uint8_t { kNew, kResult, kHidden };

  struct WasNotHidden {
    const Census& census;
    bool operator()(Node node) const { return census.standing(node) != Standing::kHidden; }
  };

  [[nodiscard]] Standing standing(Node node) const {
    return node < standings_.size() ? standings_[node] : Standing::kNew;
  }

  const Snapshot& snapshot_;
  std::size_t size_ = 0;
  bool any_hidden_ = false;
  std::vector<Standing> standings_;
  std::vector<Node> nodes_;
};

/// The mean of some recalls, and its standard error.
struct MeanRecall {
  explicit MeanRecall(std::span<const double> recalls);

  double mean = 0;
  double error = 0;
};

}  // namespace vecmend
