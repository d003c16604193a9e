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
/// The square counts for this share of the patience. Both count for a least patience, since after a
/// shortlist there is next to none.
constexpr float kSquaredShare = 0.4F;
constexpr float kLeastGraded = 50;
/// Grading adds at most this much, or doubles a patience that is longer. One witness's walk cannot
/// be cut into slices, so it must not cross the whole of a large graph.
constexpr float kMostGraded = 10'000;
/// Patience grows exponentially with remoteness, from this many spreads and over this many more.
constexpr float kNearestGraded = -0.5F;
constexpr float kSpreadsGraded = 3;
/// Queries that are remote for another reason than the log's, as blends of two are, miss more than
/// the witnesses show. So a search takes the slope to be this many times steeper than they do, and
/// more where the log lies among the data, since the offset then tells little.
constexpr float kSlopeMargin = 1.2F;
constexpr float kSlopeMarginAmongData = 1.6F;
/// There, no witness shows what leaning towards the data costs, so it has a fixed slope from this
/// many spreads on. It is what a change of traffic between two sets of web questions called for.
constexpr float kLeanTolerated = 0.7F;
constexpr float kLeanSlope = 0.7F;
/// Results whose costs are much alike are the mark of a neighbourhood that has been removed. So
/// once an index has had a sweep, that sign counts this many times more.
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

/// Takes a NaN, which only a damaged file could cause, to zero.
float within(float value, float most) {
  return std::min(std::max(0.0F, value), most);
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

float lean_sign(const Probe& probe) {
  const Codes* codes = probe.space().codes.get();
  return codes != nullptr ? saturate(codes->codec().lean_of(probe.query().data())) : 0;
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
          -std::sqrt(static_cast<float>(extra_edges)), lean_sign(probe)};
}

Effort patient_effort(std::size_t patience, std::size_t k) {
  Effort effort = Effort::patient(patience, k);
  effort.keep = std::max(effort.keep, kSignsNearest);
  return effort;
}

Grade::Grade(const Snapshot& snapshot, const Familiarity& familiarity, Anchor anchor,
             const Signs& signs, bool is_witness)
    : strangeness_(familiarity.strangeness(signs)) {
  if (snapshot.has_been_swept)
    strangeness_ +=
        kMoreFlatnessAfterSweep * familiarity.strangeness(kFlatnessSign, signs[kFlatnessSign]);
  const auto beyond = [&](std::size_t sign, float from) {
    return within(familiarity.excess(sign, signs[sign]) - from, kSpreadsGraded);
  };
  const bool among_data = anchor == Anchor::kData;
  const float margin = is_witness ? 1 : among_data ? kSlopeMarginAmongData : kSlopeMargin;
  growth_ =
      margin * within(familiarity.remoteness_slope, 1) * beyond(kRemotenessSign, kNearestGraded);
  if (among_data) growth_ += kLeanSlope * beyond(kLeanSign, kLeanTolerated);
}

std::size_t Grade::patience_for(std::size_t patience) const {
  const float excess = within(strangeness_ - kTolerated, kAlien) / kStrangenessPerPatience;
  const auto given = static_cast<float>(patience);
  const float more = given * std::expm1(growth_) + (given + kLeastGraded) * excess +
                     std::max(kSquaredShare * given, kLeastGraded) * excess * excess;
  return patience + static_cast<std::size_t>(std::min(more, std::max(given, kMostGraded)));
}

}  // namespace vecmend
