#include "graph/rerank.h"

#include <algorithm>
#include <cmath>
#include <limits>

namespace vecmend {
namespace {

constexpr std::size_t kFewestToJudgeNoise = 5;
constexpr std::size_t kFetchAhead = 2;

/// The running mean and spread of exact costs minus their estimates.
class Noise {
 public:
  void add(double error) {
    const double step = error - mean_;
    mean_ += step / ++count_;
    squares_ += step * (error - mean_);
  }

  /// How far below its estimate an exact cost might plausibly be.
  [[nodiscard]] double reach(double deviations) const {
    return deviations * (1 + 2 / count_) * std::sqrt(squares_ / count_) - mean_;
  }

 private:
  double count_ = 0;
  double mean_ = 0;
  double squares_ = 0;
};

}  // namespace

std::size_t rerank(Probe& probe, std::span<const Candidate> candidates, std::size_t k,
                   std::vector<Hit>& hits) {
  hits.clear();
  // A longer list means that the caller is after higher recall.
  const double deviations =
      2.3 + 0.5 * std::log(1 + static_cast<double>(candidates.size()) / static_cast<double>(k));
  const std::size_t certain =
      std::min(candidates.size(), probe.can_refine() ? std::max(k, kFewestToJudgeNoise) : k);
  Noise noise;
  double cutoff = std::numeric_limits<double>::infinity();
  std::size_t fetched = 0;
  const auto check = [&](std::size_t i) {
    for (; fetched < std::min(candidates.size(), i + kFetchAhead + 1); ++fetched) {
      if (probe.estimate(candidates[fetched].cost()) > cutoff) break;
      probe.prefetch_exact(candidates[fetched].node());
    }
    const Hit hit{probe.exact(candidates[i].node(), candidates[i].cost()), candidates[i].node()};
    noise.add(hit.cost - probe.estimate(candidates[i].cost()));
    // The candidates come almost in order, so each moves only a few places.
    hits.push_back(hit);
    std::size_t place = hits.size() - 1;
    for (; place > 0 && hit < hits[place - 1]; --place) hits[place] = hits[place - 1];
    hits[place] = hit;
    if (hits.size() > k) hits.pop_back();
  };

  std::size_t checked = 0;
  for (; checked < certain; ++checked) check(checked);
  if (!probe.can_refine()) return 0;
  for (; checked < candidates.size(); ++checked) {
    cutoff = hits.back().cost + noise.reach(deviations);
    if (probe.estimate(candidates[checked].cost()) > cutoff) break;
    check(checked);
  }
  charge(checked * probe.space().read_cost());
  return checked;
}

}  // namespace vecmend
