#include "diagnosis/examination.h"

#include <algorithm>
#include <cmath>

#include "platform/parallel.h"
#include "repair/neighbourhood.h"
#include "scan/rerank.h"
#include "storage/arithmetic.h"
#include "support/lease.h"

namespace vecmend {

Examination::Examination(const Snapshot& snapshot, std::vector<float> queries, std::size_t depth,
                         const WorkOptions& work)
    : dim_(snapshot.space.dim), queries_(std::move(queries)) {
  const auto read = [&](std::size_t i, std::span<float> out) {
    std::ranges::copy(query(i), out.begin());
  };
  nearest_ = exact_neighbours(snapshot.space, snapshot.slots->result_nodes(),
                              queries_.size() / dim_, read, depth, work);
}

Examination::Outcome Examination::search(const Snapshot& snapshot, Profile profile, std::size_t i,
                                         std::size_t k, std::size_t ef) const {
  const Lease<Probe> probe;
  const Lease<Walk> walk;
  probe->aim(snapshot.space, query(i));
  const Effort effort = profile == Profile::kPaper ? Effort::textbook(ef) : Effort::fixed(ef, k);
  if (snapshot.slots->hidden() == 0) {
    walk->run(*snapshot.graph, *probe, snapshot.starts, effort);
  } else {
    walk->run(*snapshot.graph, *probe, snapshot.starts, effort,
              [&](Node node) { return snapshot.slots->stands_for_a_result(node); });
  }
  std::vector<Hit> hits;
  Outcome outcome;
  outcome.compared = walk->seen().size() + rerank(*probe, walk->results(), k, hits).read;

  const std::span<const Node> truth = nearest(i, k);
  const auto cost = [&](Node node) {
    return exact_cost(snapshot.space.metric, query(i).data(),
                      snapshot.space.read({&node, 1}).data(), dim_);
  };
  const double farthest = cost(truth.back());
  for (const Hit& hit : hits) {
    outcome.found.push_back(hit.node);
    const bool right = std::ranges::count(truth, hit.node) > 0 || cost(hit.node) <= farthest;
    outcome.recall += right ? 1 : 0;
  }
  outcome.recall /= static_cast<double>(truth.size());
  outcome.stalled = outcome.recall == 0 && std::ranges::none_of(hits, [&](const Hit& hit) {
                      return std::ranges::count(nearest(i, ef), hit.node) > 0;
                    });
  return outcome;
}

std::vector<CurvePoint> Examination::curve(const Snapshot& snapshot, Profile profile, std::size_t k,
                                           std::size_t least_ef, double enough,
                                           const WorkOptions& work) const {
  constexpr std::size_t kMostPoints = 10;
  std::vector<CurvePoint> points;
  std::vector<Outcome> outcomes(size());
  for (std::size_t ef = least_ef; points.size() < kMostPoints; ef *= 2) {
    parallel_for(size(), work, "measuring",
                 [&](std::size_t i) { outcomes[i] = search(snapshot, profile, i, k, ef); });
    CurvePoint& point = points.emplace_back(CurvePoint{ef});
    for (const Outcome& outcome : outcomes) {
      point.recall += outcome.recall;
      point.distances += static_cast<double>(outcome.compared);
    }
    point.recall /= static_cast<double>(size());
    point.distances /= static_cast<double>(size());
    if (point.recall >= enough || 2 * point.distances > static_cast<double>(snapshot.slots->live()))
      break;
  }
  return points;
}

HardnessMatrix Examination::hardness(const Snapshot& snapshot, std::size_t i,
                                     std::size_t count) const {
  const std::span<const Node> targets = nearest(i, count);
  const RankedSubgraph edges = ranked_subgraph(*snapshot.graph, nearest_[i]);
  HardnessMatrix matrix{ids_at(*snapshot.slots, targets), {}};
  for (std::size_t source = 0; source < targets.size(); ++source) {
    for (const int entry : escape_hardness(edges, source, targets.size())) {
      matrix.hardness.push_back(entry == kUnreachable ? kNoPath : entry);
    }
  }
  return matrix;
}

std::vector<Id> ids_at(const Slots& slots, std::span<const Node> nodes) {
  std::vector<Id> ids;
  for (Node node : nodes) {
    while (!slots.is_live(node)) node = slots.next_copy(node);
    ids.push_back(slots.id(node));
  }
  return ids;
}

double distances_at(std::span<const CurvePoint> curve, double recall) {
  const auto above =
      std::ranges::find_if(curve, [&](const CurvePoint& point) { return point.recall >= recall; });
  if (above == curve.begin()) return above->distances;
  const CurvePoint& below = above[-1];
  // On logarithmic scales, the work and the share missed lie near a straight line.
  const auto missed = [](double value) { return std::log(std::max(1 - value, 1e-4)); };
  const double drop = missed(below.recall) - missed(above->recall);
  const double share = drop > 0 ? (missed(below.recall) - missed(recall)) / drop : 1;
  return below.distances * std::pow(above->distances / below.distances, share);
}

}  // namespace vecmend
