#pragma once

#include <cstddef>
#include <functional>
#include <span>
#include <vector>

#include "scan/candidate.h"
#include "storage/probe.h"

namespace vecmend {

struct Hit {
  double cost;
  Node node;

  friend bool operator<(const Hit& a, const Hit& b) { return a.cost < b.cost; }
};

struct RerankOptions {
  /// First judges the noise from the whole length of the candidates, since near copies at their
  /// head would share one error.
  bool is_thorough = false;
  /// Stops early if the candidates seem bound to run out.
  bool may_give_up = false;
  /// A candidate is checked if it lies within this many standard deviations of the noise. At zero,
  /// that is judged from how many candidates there are for each result.
  double deviations = 0;
  /// If they do run out, it goes on to any of these that noise could have hidden, and that `admits`
  /// lets through if it is set.
  std::span<const Node> others{};
  std::function<bool(Node)> admits{};
};

struct Reranked {
  /// How many full vectors it read.
  std::size_t read;
  /// Whether it came to a candidate that is too far behind to matter.
  bool is_sure;
};

/// Puts the best k of the sorted candidates in `hits`, by exact cost, best first.
///
/// It learns how noisy this query's quick costs are from the ones it has checked, and stops at the
/// first candidate too far behind the k-th for noise to explain. So a query that the codes suit
/// badly gets a deeper rerank, with nothing to configure.
Reranked rerank(Probe& probe, std::span<const Candidate> candidates, std::size_t k,
                std::vector<Hit>& hits, const RerankOptions& options = {});

/// What the thorough rerank of a scan is likely to need.
struct RerankForecast {
  /// How far behind the k-th a quick cost may lie, and still be checked.
  float reach = 0;
  /// How many full vectors it will read.
  double reads = 0;
};

/// Judges from a few of the `nodes`.
RerankForecast forecast_rerank(Probe& probe, std::span<const Node> nodes, std::size_t k);

/// Puts the best k of some nodes, which come in no order, in `hits`. It reads every one of them.
void rank_all(Probe& probe, std::span<const Node> nodes, std::size_t k, std::vector<Hit>& hits);

}  // namespace vecmend
