#pragma once

#include <cstddef>
#include <span>
#include <vector>

#include "graph/search_list.h"
#include "storage/probe.h"

namespace vecmend {

/// Keeps the best of all the nodes it is shown, by quick cost: a search that needs no edges.
class Scan {
 public:
  /// Starts afresh, keeping enough candidates for a rerank to find the best k.
  void reset(std::size_t k);
  /// The same, keeping just this many.
  void keep_only(std::size_t count);
  void show(Probe& probe, std::span<const Node> nodes, bool in_cache = false);
  /// Sorted, best first.
  std::span<const Candidate> finish();

 private:
  void trim();

  std::size_t keep_ = 0;
  Candidate bound_ = Candidate::last();
  std::vector<Candidate> kept_;
};

}  // namespace vecmend
