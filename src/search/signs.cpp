#include "search/signs.h"

#include <algorithm>
#include <array>
#include <cmath>

#include "storage/arithmetic.h"

namespace vecmend {
namespace {

/// Five witnesses in six are within this strangeness, and get no more patience. Beyond it, each so
/// much adds as much again, and its square adds more.
constexpr float kTolerated = 3;
constexpr float kStrangenessPerPatience = 5;
/// The square counts for this share of the patience, and for at least this much, since after a
/// shortlist there is next to none.
constexpr float kSquaredShare = 0.4F;
constexpr float kLeastGraded = 24;
/// Results whose costs are much alike are the mark of a neighbourhood that has been removed. So
/// once an index has had a sweep, that sign counts this many times more.
constexpr std::size_t kFlatness = 2;
constexpr float kMoreFlatnessAfterSweep = 1.5F;
/// Extra edges are counted on this many of the nearest, whose rows are mostly in the cache.
constexpr std::size_t kRowsCounted = 4;
/// Keeps a logarithm finite.
constexpr float kTiny = 1e-30F;

std::size_t extra_edges_of(const Graph& graph, Node node, bool is_witness) {
  const std::size_t all = graph.edge_count(node);
  const std::size_t count = all - std::min(all, graph.base_count(node));
  if (!is_witness) return count;
  return count - static_cast<std::size_t>(
                     std::ranges::count_if(graph.tags(node).first(count), &EdgeTag::for_witness));
}

float logarithm(double value) {
  return std::log(std::max(kTiny, saturate(value)));
}

/// Under inner product, costs grow with the query's length.
double cost_scale(const Probe& probe) {
  if (probe.space().metric != Metric::kInnerProduct) return 1;
  const std::span<const float> query = probe.query();
  return 1 /
         (std::sqrt(-exact_cost(Metric::kInnerProduct, query.data(), query.data(), query.size())) +
          kTiny);
}

float remoteness_of_scaled(const Probe& probe, double cost) {
  return saturate(probe.space().metric == Metric::kL2 ? std::sqrt(std::max(0.0, cost)) : cost);
}

}  // namespace

float remoteness(const Probe& probe, double cost) {
  return remoteness_of_scaled(probe, cost * cost_scale(probe));
}

float offset_sign(const Probe& probe) {
  return logarithm(probe.offset());
}

Signs read_signs(const Graph& graph, const Probe& probe, const Walk& walk, bool is_witness) {
  std::array<Hit, kSignsNearest> nearest{};
  const std::size_t count = std::min(walk.nearest().size(), kSignsNearest);
  for (std::size_t i = 0; i < count; ++i)
    nearest[i] = {probe.estimate(walk.nearest()[i].cost()), walk.nearest()[i].node()};
  return read_signs(graph, probe, std::span(nearest).first(count), is_witness);
}

// Logarithms and roots make each sign about Gaussian among queries of one kind.
Signs read_signs(const Graph& graph, const Probe& probe, std::span<const Hit> nearest,
                 bool is_witness) {
  nearest = nearest.first(std::min(nearest.size(), kSignsNearest));
  std::size_t extra_edges = 0;
  for (const Hit& hit : nearest.first(std::min(nearest.size(), kRowsCounted)))
    extra_edges += extra_edges_of(graph, hit.node, is_witness);
  const double scale = cost_scale(probe);
  const double first = scale * nearest.front().cost;
  const double last = scale * nearest.back().cost;
  return {offset_sign(probe), remoteness_of_scaled(probe, last), -logarithm(last - first),
          -std::sqrt(static_cast<float>(extra_edges))};
}

Effort patient_effort(std::size_t patience, std::size_t k) {
  Effort effort = Effort::patient(patience, k);
  effort.keep = std::max(effort.keep, kSignsNearest);
  return effort;
}

float strangeness_of(const Snapshot& snapshot, const Familiarity& familiarity, const Signs& signs) {
  const float more =
      snapshot.has_been_swept
          ? kMoreFlatnessAfterSweep * familiarity.strangeness(kFlatness, signs[kFlatness])
          : 0;
  return familiarity.strangeness(signs) + more;
}

std::size_t graded_patience(std::size_t patience, float strangeness) {
  const float excess = std::clamp(strangeness - kTolerated, 0.0F, kAlien) / kStrangenessPerPatience;
  const auto given = static_cast<float>(patience);
  return patience +
         static_cast<std::size_t>(given * excess +
                                  std::max(kSquaredShare * given, kLeastGraded) * excess * excess);
}

}  // namespace vecmend
