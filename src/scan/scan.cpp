#include "scan/scan.h"

#include <algorithm>
#include <array>
#include <cstdint>

#include "support/lease.h"

namespace vecmend {

void Scan::reset(std::size_t k, float margin, std::size_t most_in_margin) {
  // Keeping more costs a scan little, so these are far more than a rerank usually reads.
  constexpr std::size_t kKeptPerResult = 3;
  constexpr std::size_t kKeptBesides = 100;
  // Those are to allow for noise, as a margin does.
  keep_only(margin > 0 ? 2 * candidates_for(k) : kKeptPerResult * k + kKeptBesides);
  k_ = k;
  margin_ = margin;
  most_in_margin_ = most_in_margin;
}

void Scan::keep_only(std::size_t count) {
  keep_ = trimmed_ = count;
  margin_ = 0;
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
    for (std::size_t i = 0; i < some.size(); ++i) offer({costs[i], some[i]});
    if (kept_.size() >= 2 * trimmed_) trim();
  }
}

void Scan::show(std::span<const Node> nodes, const float* costs) {
  // Until there is a bound, selecting is far quicker than keeping each node that leads for a while.
  const bool is_bounded = bound_ < Candidate::last();
  const std::size_t whole = nodes.size() / kSiftBlock * kSiftBlock;
  const Lease<std::vector<std::uint32_t>> places;
  places->resize(std::max(places->size(), whole));
  const std::size_t count =
      is_bounded ? kernels().select_within(costs, whole, bound_.cost(), places->data())
                 : kernels().select(costs, whole, keep_, margin_, places->data());
  for (const std::uint32_t i : std::span(*places).first(count)) offer({costs[i], nodes[i]});
  for (std::size_t i = whole; i < nodes.size(); ++i) offer({costs[i], nodes[i]});
  if (!is_bounded || kept_.size() >= 2 * trimmed_) trim();
}

void Scan::trim() {
  if (kept_.size() <= keep_) return;
  const auto at = [this](std::size_t place) {
    return kept_.begin() + static_cast<std::ptrdiff_t>(place);
  };
  std::nth_element(at(0), at(keep_), kept_.end());
  trimmed_ = keep_;
  Candidate bound = kept_[keep_];
  if (margin_ > 0) {
    std::nth_element(at(0), at(k_ - 1), at(keep_));
    bound = std::max(bound, Candidate(kept_[k_ - 1].cost() + margin_, 0));
    const auto end =
        std::partition(at(keep_), kept_.end(), [&](Candidate other) { return other < bound; });
    trimmed_ = std::min(static_cast<std::size_t>(end - at(0)), keep_ + most_in_margin_);
    if (at(trimmed_) != end) {
      std::nth_element(at(keep_), at(trimmed_), end);
      bound = kept_[trimmed_];
    }
  }
  bound_ = std::min(bound_, bound);
  kept_.resize(trimmed_);
}

std::span<const Candidate> Scan::finish() {
  trim();
  if (kept_.size() > kFewKeys) {
    std::sort(kept_.begin(), kept_.end());
  } else {
    kernels().sort_few(reinterpret_cast<std::int64_t*>(kept_.data()), kept_.size());
  }
  return kept_;
}

}  // namespace vecmend
