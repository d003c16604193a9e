#include "scan/sketch_screen.h"

#include <algorithm>
#include <limits>

namespace vecmend {
namespace {

/// A screen pays if there are this many nodes for each that is wanted.
constexpr std::size_t kFewestScreenedPerWanted = 64;
/// The bound comes from this many times the wanted nodes, with the best sketches.
constexpr std::size_t kLeadersPerWanted = 3;
/// Sketches are scored this many at a time, while the next so many are fetched.
constexpr std::size_t kScreenStep = 32;
/// This bounds a thread's working memory. Each such part gets a bound of its own, and the least
/// counts.
constexpr std::size_t kScreenPart = 65536;

}  // namespace

float SketchScreen::bound(Probe& probe, std::span<const Node> nodes, std::size_t wanted) {
  const std::size_t count = kernels().select(costs_.data(), nodes.size() / kSiftBlock * kSiftBlock,
                                             kLeadersPerWanted * wanted, 0, places_.data());
  for (std::size_t i = 0; i < count; ++i) places_[i] = nodes[places_[i]];
  scan_.keep_only(wanted);
  scan_.show(probe, {places_.data(), count});
  const std::span<const Candidate> best = scan_.finish();
  return best.size() == wanted ? best.back().cost() : std::numeric_limits<float>::infinity();
}

std::span<const Node> SketchScreen::pass(Probe& probe, std::span<const Node> nodes, std::size_t k,
                                         float deviations) {
  const std::size_t wanted = candidates_for(k);
  if (!probe.has_sketches() ||
      std::min(nodes.size(), kScreenPart) < kFewestScreenedPerWanted * wanted)
    return nodes;
  charge(nodes.size() * probe.space().scan_cost() / 2);
  const std::size_t room = std::min(nodes.size(), kScreenPart) + kScreenStep;
  for (auto* values : {&costs_, &scales_}) values->resize(std::max(values->size(), room));
  places_.resize(costs_.size());
  passed_.clear();
  const float doubt = deviations * probe.sketch_noise();
  float limit = std::numeric_limits<float>::infinity();
  while (!nodes.empty()) {
    const std::span<const Node> part = nodes.first(std::min(nodes.size(), kScreenPart));
    nodes = nodes.subspan(part.size());
    for (std::size_t first = 0; first < part.size(); first += kScreenStep) {
      const std::size_t next = std::min(part.size(), first + kScreenStep);
      probe.prefetch_sketches(part.subspan(next, std::min(kScreenStep, part.size() - next)));
      probe.score_sketches(part.subspan(first, next - first), &costs_[first], &scales_[first]);
    }
    limit = std::min(limit, bound(probe, part, wanted));
    for (std::size_t i = 0; i < part.size(); ++i) {
      if (!(costs_[i] > limit + doubt * scales_[i])) passed_.push_back(part[i]);
    }
  }
  return passed_;
}

}  // namespace vecmend
