#pragma once

#include <cstddef>
#include <functional>
#include <optional>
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

/// The same with no others to go on to. Returns nothing if the candidates are too few.
std::optional<std::size_t> rerank_if_enough(Probe& probe, std::span<const Candidate> candidates,
                                            std::size_t k, std::vector<Hit>& hits);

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
