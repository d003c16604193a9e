#pragma once

#include <cstddef>
#include <span>
#include <vector>

#include "scan/candidate.h"
#include "storage/probe.h"

namespace vecmend {

/// Keeps the best of all the nodes it is shown, by quick cost: a search that needs no edges.
class Scan {
 public:
  /// Starts afresh, keeping enough candidates for a rerank to find the best k. Those include any
  /// that lie within `margin` of the k-th, up to `most_in_margin`.
  void reset(std::size_t k, float margin = 0, std::size_t most_in_margin = 0);
  /// The same, keeping just this many.
  void keep_only(std::size_t count);
  void show(Probe& probe, std::span<const Node> nodes, bool in_cache = false);
  /// The same for nodes that have been scored.
  void show(std::span<const Node> nodes, const float* costs);
  /// Sorted, best first.
  std::span<const Candidate> finish();

 private:
  void offer(Candidate candidate) {
    if (candidate < bound_) kept_.push_back(candidate);
  }
  void trim();

  std::size_t keep_ = 0;
  std::size_t k_ = 0;
  float margin_ = 0;
  std::size_t most_in_margin_ = 0;
  /// How many the last trim left.
  std::size_t trimmed_ = 0;
  Candidate bound_ = Candidate::last();
  std::vector<Candidate> kept_;
};

}  // namespace vecmend
