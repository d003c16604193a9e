#include "graph/scan.h"

#include <algorithm>
#include <array>

namespace vecmend {

void Scan::reset(std::size_t k) {
  // Keeping more costs a scan little, so these are far more than a rerank usually reads.
  constexpr std::size_t kKeptPerResult = 3;
  constexpr std::size_t kKeptBesides = 100;
  keep_only(kKeptPerResult * k + kKeptBesides);
}

void Scan::keep_only(std::size_t count) {
  keep_ = count;
  bound_ = Candidate::last();
  kept_.clear();
}

void Scan::show(Probe& probe, std::span<const Node> nodes, bool in_cache) {
  charge(nodes.size() * probe.space().scan_cost());
  constexpr std::size_t kStep = Probe::kMostAtOnce / 2;
  const auto step_from = [&](std::size_t first) {
    first = std::min(first, nodes.size());
    return nodes.subspan(first, std::min(kStep, nodes.size() - first));
  };
  for (std::size_t first = 0; first < nodes.size(); first += kStep) {
    if (!in_cache) probe.prefetch_whole(step_from(first + kStep));
    const std::span<const Node> some = step_from(first);
    const auto costs = probe.score(some);
    for (std::size_t i = 0; i < some.size(); ++i) {
      const Candidate candidate(costs[i], some[i]);
      if (candidate < bound_) kept_.push_back(candidate);
    }
    if (kept_.size() >= 2 * keep_) trim();
  }
}

void Scan::trim() {
  if (kept_.size() <= keep_) return;
  std::nth_element(kept_.begin(), kept_.begin() + static_cast<std::ptrdiff_t>(keep_), kept_.end());
  bound_ = kept_[keep_];
  kept_.resize(keep_);
}

std::span<const Candidate> Scan::finish() {
  trim();
  std::sort(kept_.begin(), kept_.end());
  return kept_;
}

}  // namespace vecmend
