#include "upkeep/newcomers.h"

#include <algorithm>
#include <iterator>
#include <utility>
#include <vector>

#include "platform/parallel.h"
#include "search/search.h"
#include "storage/arithmetic.h"
#include "support/lease.h"
#include "upkeep/policy.h"

namespace vecmend {
namespace {

/// Each new node brings this many queries, and stays on probation while so many more come. Each is
/// therefore tried on the product of the two.
constexpr std::size_t kQueriesPerNewcomer = 2;
constexpr std::size_t kProbation = 64;
/// A query wants its nearest so many.
constexpr std::size_t kWantedRank = 30;

/// A logged query, or with no log a stored vector.
std::vector<float> draw_query(State& state, Random& random) {
  const Space& space = state.snapshot().space;
  std::vector<float> query(space.dim);
  if (state.log().size() > 0) {
    state.log().read(random.below(state.log().size()), query);
  } else if (const auto node = static_cast<Node>(random.below(state.slots().extent()));
             state.slots().is_live(node)) {
    space.read(node, query.data());
  }
  return query;
}

/// The nodes on probation that belong in the query's answer, and that a search would miss if it
/// did not score them all. `unaided` has only the wanted ones as its newcomers.
std::vector<Node> missed_by(std::span<const float> query, const Snapshot& unaided, Profile profile,
                            std::span<const Node> probation) {
  const Space& space = unaided.space;
  const Neighbours found =
      search_snapshot(unaided, profile, {query, space.dim}, {kWantedRank}, {1});
  const Lease<Probe> probe;
  probe->aim(space, query);
  std::vector<Node> missed;
  charge(probation.size() * space.scan_cost());
  for (std::size_t first = 0; first < probation.size(); first += Probe::kMostAtOnce) {
    const auto some =
        probation.subspan(first, std::min(Probe::kMostAtOnce, probation.size() - first));
    const auto costs = probe->score(some);
    for (std::size_t i = 0; i < some.size(); ++i) {
      const auto is_near = [&](double cost) {
        return to_distance(space.metric, cost) < found.distances.back();
      };
      if (is_near(probe->estimate(costs[i])) && unaided.slots->is_live(some[i]) &&
          std::ranges::count(found.ids, unaided.slots->id(some[i])) == 0 &&
          is_near(probe->exact(some[i], costs[i])))
        missed.push_back(some[i]);
    }
  }
  return missed;
}

void try_newcomers(State& state, std::size_t added, Snapshot& next, const WorkOptions& work) {
  Random random = state.next_random();
  std::vector<std::vector<float>> queries(kQueriesPerNewcomer * std::min(added, kProbation));
  for (std::vector<float>& query : queries) query = draw_query(state, random);
  std::vector<Node> probation(
      next.newcomers.begin() + static_cast<std::ptrdiff_t>(next.wanted_newcomers),
      next.newcomers.end());
  next.newcomers.resize(next.wanted_newcomers);
  std::vector<std::vector<Node>> missed(queries.size());
  parallel_for(queries.size(), {work.threads}, "", [&](std::size_t i) {
    missed[i] = missed_by(queries[i], next, state.options().profile, probation);
  });
  std::vector<Node> wanted;
  for (const std::vector<Node>& nodes : missed)
    wanted.insert(wanted.end(), nodes.begin(), nodes.end());
  std::ranges::sort(wanted);
  auto rest = std::stable_partition(probation.begin(), probation.end(), [&](Node node) {
    return std::ranges::binary_search(wanted, node);
  });
  next.newcomers.insert(next.newcomers.end(), probation.begin(), rest);
  next.wanted_newcomers = next.newcomers.size();
  // Where many are wanted, so are others that these few queries did not show.
  if (next.wanted_newcomers < kMostWantedNewcomers) {
    const auto staying = static_cast<std::ptrdiff_t>(added < kProbation ? kProbation : 0);
    rest = probation.end() - std::min(probation.end() - rest, staying);
  }
  next.newcomers.insert(next.newcomers.end(), rest, probation.end());
}

}  // namespace

void welcome(State& state, std::span<const Node> added, bool were_listed, const WorkOptions& work) {
  Snapshot next = state.snapshot();
  // With no log, edges by Euclidean distance serve a new vector as well as they do the rest.
  const bool is_on_trial = next.is_calibrated_on_queries() ||
                           (next.calibration && next.space.metric == Metric::kInnerProduct);
  if (!were_listed && !is_on_trial) return;
  std::vector<Node> nodes;
  std::ranges::copy_if(added, std::back_inserter(nodes),
                       [&](Node node) { return state.slots().in_graph(node); });
  if (were_listed) {
    next.shortlists = next.shortlists->with(*next.space.codes, nodes);
    next.occupations_listed = state.slots().occupations();
  }
  if (is_on_trial) next.newcomers.insert(next.newcomers.end(), nodes.begin(), nodes.end());
  state.publish(next);
  if (!is_on_trial || nodes.empty() || next.wanted_newcomers >= kMostWantedNewcomers) return;
  try_newcomers(state, nodes.size(), next, work);
  state.publish(std::move(next));
}

}  // namespace vecmend
