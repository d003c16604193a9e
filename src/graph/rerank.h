#pragma once

#include <cstddef>
#include <functional>
#include <span>
#include <vector>

#include "graph/search_list.h"
#include "storage/probe.h"

namespace vecmend {

struct Hit {
  double cost;
  Node node;

  friend bool operator<(const Hit& a, const Hit& b) { return a.cost < b.cost; }
};

/// Puts the best k of the sorted candidates in `hits`, by exact cost, best first. Returns how many
/// full vectors it read.
///
/// It learns how noisy this query's quick costs are from the ones it has checked, and stops at the
/// first candidate too far behind the k-th for noise to explain. So a query that the codes suit
/// badly gets a deeper rerank, with nothing to configure.
std::size_t rerank(Probe& probe, std::span<const Candidate> candidates, std::size_t k,
                   std::vector<Hit>& hits);

/// The same for a query that no calibration vouches for. It judges the noise from the whole length
/// of `candidates`, since near copies at their head would share one error. If they run out before
/// it is sure, it goes on to any others of `all` that noise could have hidden, and that `admits`.
std::size_t rerank_thoroughly(Probe& probe, std::span<const Candidate> candidates,
                              std::span<const Node> all, const std::function<bool(Node)>& admits,
                              std::size_t k, std::vector<Hit>& hits);

/// Puts the best k of some nodes, which come in no order, in `hits`. It reads every one of them.
void rank_all(Probe& probe, std::span<const Node> nodes, std::size_t k, std::vector<Hit>& hits);

}  // namespace vecmend
