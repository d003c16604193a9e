#include "repair/query_sources.h"

#include <algorithm>

#include "repair/coverage.h"
#include "storage/arithmetic.h"

namespace vecmend {
namespace {

// The graph has been repaired for logged queries before, so narrower searches find their
// neighbours.
constexpr std::size_t kThoroughReplayWidth = 5;
constexpr std::size_t kLightReplayWidth = 3;

// This many queries, and one for every so many vectors, make a graph fit for inner product. Real
// ones take the place of up to half of them.
constexpr double kFewestStandIns = 2000;
constexpr double kVectorsPerStandIn = 8;

// Without a log, one vector in this many stands in for a query, and connects this many neighbours.
// Stored vectors did better than blends or noisy copies of them, and wide rounds than more queries.
constexpr std::size_t kVectorsPerWideStandIn = 8;
constexpr std::size_t kStandInTargets = 400;
constexpr std::size_t kStandInSearchWidth = 2;
/// A log counts once it has a query for this many vectors.
constexpr std::size_t kVectorsPerLoggedQuery = 100;
// A smaller index, or one whose codes are shorter, is easy to search as it is.
constexpr std::size_t kFewestForWideStandIns = 40'000;
constexpr std::size_t kShortestHardCode = 2 * kCacheLine;

RepairBatch batch_of_stored(const Space& space, std::span<const Node> nodes, Random& random) {
  RepairBatch batch{.count = nodes.size(), .seed = random.next()};
  batch.read = [&space, nodes](std::size_t row, std::span<float> out) {
    space.read(nodes[row], out.data());
  };
  return batch;
}

/// The log, from where the last thorough replay stopped.
std::vector<std::size_t> replay_order(const State& state) {
  const std::size_t size = state.contents().log.size();
  std::vector<std::size_t> order = Random(state.options().seed).sample(size, size);
  const auto first = static_cast<std::ptrdiff_t>(state.contents().counters.queries_replayed % size);
  std::rotate(order.begin(), order.begin() + first, order.end());
  return order;
}

RepairBatch batch_from_log(const QueryLog& log, std::span<const std::size_t> picks) {
  RepairBatch batch{.count = picks.size()};
  batch.read = [&log, picks](std::size_t row, std::span<float> out) { log.read(picks[row], out); };
  for (const std::size_t pick : picks) batch.witnesses.push_back(log[pick].witness);
  return batch;
}

}  // namespace

RepairReport repair_for_new_queries(State& state, VectorsView queries, const RepairOptions& options,
                                    const RepairPlan& plan, std::uint64_t seed,
                                    const WorkOptions& work) {
  const Snapshot& snapshot = state.snapshot();
  const QueryLog& log = state.log();
  RepairBatch batch{.count = queries.rows(), .exact = options.exact, .seed = seed};
  batch.read = [&](std::size_t row, std::span<float> out) {
    read_for(snapshot.space.metric, queries, row, out);
  };
  for (std::size_t i = log.size() - queries.rows(); i < log.size(); ++i) {
    batch.witnesses.push_back(log[i].witness);
  }
  plan_copies(state.contents(), options.augment, batch);

  RepairReport report = repair_graph(snapshot, batch, plan, work);
  report.passes = 1;
  batch.copies = 0;
  for (std::size_t added = report.edges_added; added > 0 && report.passes < options.passes;
       ++report.passes) {
    RepairReport again = repair_graph(snapshot, batch, plan, work);
    again.queries = again.hard_queries = again.stalled_queries = 0;
    report += again;
    added = again.edges_added;
  }
  return report;
}

RepairReport repair_for_live_query(State& state, VectorsView query, bool is_witness,
                                   std::size_t copy, const WorkOptions& work) {
  const Snapshot& snapshot = state.snapshot();
  RepairBatch batch{.count = 1, .witnesses = {is_witness}, .seed = state.next_random().next()};
  batch.read = [&](std::size_t row, std::span<float> out) {
    read_for(snapshot.space.metric, query, row, out);
  };
  if (copy > 0) {
    plan_copies(state.contents(), std::nullopt, batch);
    if (static_cast<double>(copy) > batch.copies) return {};
    batch.copies = 1;
    batch.copies_only = true;
  }
  RepairPlan plan = plan_to_cover(state.contents(), {});
  plan.renew = true;
  return repair_graph(snapshot, batch, plan, work);
}

Job replay_log(Slice& slice, State& state, Replay shares, RepairReport& report) {
  if (state.snapshot().starts.empty() || state.log().size() == 0) co_return;
  co_await slice.start_afresh();
  const QueryLog log = state.log();  // which later writes may change
  if (log.size() == 0) co_return;
  Random random = state.next_random();
  const std::vector<std::size_t> order = replay_order(state);
  std::span<const std::size_t> rest = order;
  report.passes = 1;
  for (int kind = 0; kind < 2; ++kind) {
    const bool light = kind == 1;
    const double share = std::min(light ? shares.light : shares.thorough, 1.0);
    const auto picks =
        rest.first(std::min(rest.size(), random.round(share * static_cast<double>(log.size()))));
    rest = rest.subspan(picks.size());
    if (picks.empty()) continue;
    RepairBatch batch = batch_from_log(log, picks);
    batch.search_width = light ? kLightReplayWidth : kThoroughReplayWidth;
    batch.seed = random.next();
    RepairPlan plan = plan_repair({}, state.options().profile);
    if (!light) {
      plan = plan_to_cover(state.contents(), {});
      plan_copies(state.contents(), std::nullopt, batch);
      state.counters().queries_replayed += picks.size();
    }
    co_await repair_graph(slice, state.snapshot(), batch, plan, report);
  }
}

Job repair_for_own_vectors(Slice& slice, State& state, std::size_t changes) {
  const Space& space = state.snapshot().space;
  if (!state.tuned() || space.metric != Metric::kInnerProduct || state.slots().live() == 0)
    co_return;
  const auto size = static_cast<double>(state.slots().live());
  const double wanted = kFewestStandIns + size / kVectorsPerStandIn;
  const double lacking =
      std::max(wanted / 2, wanted - static_cast<double>(state.counters().queries_seen));
  Random random = state.next_random();
  const std::size_t draws =
      random.round(std::min(lacking / size, 1.0) * static_cast<double>(changes));
  std::vector<Node> nodes;
  co_await slice.in_order(draws, [&](std::size_t) {
    const auto node = static_cast<Node>(random.below(state.slots().extent()));
    if (state.slots().is_live(node)) nodes.push_back(node);
  });
  const RepairBatch batch = batch_of_stored(space, nodes, random);
  const RepairPlan plan = plan_repair({}, Profile::kTuned);
  RepairReport report;
  co_await repair_graph(slice, state.snapshot(), batch, plan, report);
}

Job repair_for_lack_of_log(Slice& slice, State& state, std::span<const Node> added) {
  const Space& space = state.snapshot().space;
  const std::size_t size = state.slots().live();
  if (!state.tuned() || space.metric == Metric::kInnerProduct || size < kFewestForWideStandIns ||
      !space.codes || space.codes->codec().layout().stride < kShortestHardCode ||
      state.counters().queries_seen * kVectorsPerLoggedQuery >= size)
    co_return;
  Random random = state.next_random();
  std::vector<Node> nodes(added.begin(), added.end());
  random.keep(nodes, nodes.size() / kVectorsPerWideStandIn);
  RepairBatch batch = batch_of_stored(space, nodes, random);
  batch.search_width = kStandInSearchWidth;
  const RepairPlan plan =
      plan_repair({.fix_reachability = false}, Profile::kTuned, kStandInTargets);
  RepairReport report;
  co_await repair_graph(slice, state.snapshot(), batch, plan, report);
}

}  // namespace vecmend
