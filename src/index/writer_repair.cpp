#include <algorithm>
#include <chrono>
#include <cmath>

#include "index/writer.h"
#include "platform/parallel.h"
#include "repair/witnesses.h"
#include "storage/arithmetic.h"
#include "support/lease.h"
#include "support/text.h"
#include "vecmend/error.h"

namespace vecmend {
namespace {

/// The paper's c: the squared length of a copy's noise, as a share of the query's.
constexpr double kNoise = 0.3;
/// The tuned profile aims to have each stored vector among the neighbours of this many queries.
constexpr double kCoverage = 32;
constexpr double kMostTargets = 400;
constexpr double kMostCopies = 4;

class Stopwatch {
 public:
  [[nodiscard]] double seconds() const {
    return std::chrono::duration<double>(std::chrono::steady_clock::now() - start_).count();
  }

 private:
  std::chrono::steady_clock::time_point start_ = std::chrono::steady_clock::now();
};

/// Calls `keep(edge)` on every extra edge. It may change the edge, and returns false to drop it.
template <class Keep>
void revise_extra_edges(const Snapshot& snapshot, Keep keep) {
  Graph& graph = *snapshot.graph;
  for (const Node node : snapshot.slots->graph_nodes()) {
    if (graph.edge_count(node) == graph.base_count(node)) continue;
    Graph::Editor row(graph, node);
    std::size_t kept = 0;
    for (ExtraEdge edge : row.extra) {
      if (keep(edge)) row.extra[kept++] = edge;
    }
    row.extra.resize(kept);
    row.commit();
  }
}

/// The mean squared distance from a few of the batch's queries to the middle of the data.
double spread_from_data(const Snapshot& snapshot, const RepairBatch& batch) {
  constexpr std::size_t kSampled = 64;
  const Space& space = snapshot.space;
  const std::vector<float> middle = space.read({snapshot.starts.data(), 1});
  const std::size_t count = std::min(kSampled, batch.count);
  std::vector<float> query(space.dim);
  double sum = 0;
  for (std::size_t i = 0; i < count; ++i) {
    batch.read(i * batch.count / count, query);
    sum += exact_cost(Metric::kL2, query.data(), middle.data(), space.dim);
  }
  return sum / static_cast<double>(count);
}

}  // namespace

void Writer::log_queries(VectorsView queries) {
  std::vector<float> query(snapshot().space.dim);
  for (std::size_t row = 0; row < queries.rows(); ++row) {
    read_for(snapshot().space.metric, queries, row, query);
    contents_.log.append(query);
    ++contents_.counters.queries_seen;
  }
}

/// How many neighbours each logged query would have to connect, to reach kCoverage.
double Writer::targets_wanted() const {
  return kCoverage * static_cast<double>(slots().live()) /
         static_cast<double>(std::max<std::uint64_t>(contents_.counters.queries_seen, 1));
}

/// A log that is small beside the index is made up for by wider rounds first, which gain the more.
std::size_t Writer::widest_round() const {
  const double widest =
      std::min({targets_wanted(), kMostTargets, static_cast<double>(slots().live()) / 100});
  return std::max(kUsualTargets, static_cast<std::size_t>(widest));
}

RepairPlan Writer::plan(const RepairOptions& options) const {
  return plan_repair(options, contents_.options.profile, widest_round());
}

/// Noisy copies make up for the rest.
void Writer::plan_copies(RepairBatch& batch, std::optional<double> augment) {
  const double lacking = std::floor(targets_wanted() / static_cast<double>(widest_round()) - 1);
  batch.copies = augment.value_or(tuned() ? std::clamp(lacking, 0.0, kMostCopies) : 0);
  if (batch.copies == 0) return;
  const Metric metric = snapshot().space.metric;
  const double spread = metric == Metric::kInnerProduct ? 1 : spread_from_data(snapshot(), batch);
  batch.noise = kNoise * (metric == Metric::kL2 ? spread : std::min(spread, 1.0));
}

/// Repairs for queries that are the latest in the log.
RepairReport Writer::repair_latest(VectorsView queries, const RepairOptions& options,
                                   const RepairPlan& plan, const WorkOptions& work) {
  if (queries.rows() == 0 || snapshot().starts.empty()) return {.queries = queries.rows()};
  const Stopwatch stopwatch;
  const UpkeepCounters& counters = contents_.counters;
  const std::size_t new_queries = counters.queries_seen - counters.queries_at_fit;
  if (new_queries >= std::clamp<std::size_t>(2 * counters.queries_at_fit, 200, 100'000))
    refit({}, work);

  Random random = next_random();
  QueryLog& log = contents_.log;
  const std::size_t first = log.size() - queries.rows();
  choose_witnesses(log, first, random, work);
  RepairBatch batch{.count = queries.rows(), .exact = options.exact, .seed = random.next()};
  batch.read = [&](std::size_t row, std::span<float> out) {
    read_for(snapshot().space.metric, queries, row, out);
  };
  for (std::size_t i = first; i < log.size(); ++i) batch.witnesses.push_back(log[i].witness);
  plan_copies(batch, options.augment);

  RepairReport report = repair_graph(snapshot(), batch, plan, work);
  report.passes = 1;
  batch.copies = 0;
  for (std::size_t added = report.edges_added; added > 0 && report.passes < options.passes;
       ++report.passes) {
    RepairReport again = repair_graph(snapshot(), batch, plan, work);
    again.queries = again.hard_queries = again.stalled_queries = 0;
    report += again;
    added = again.edges_added;
  }
  report.seconds = stopwatch.seconds();
  return report;
}

RepairReport Writer::repair_only(VectorsView queries, const RepairOptions& options,
                                 const WorkOptions& work) {
  queries.check(snapshot().space.dim, "queries");
  plan_repair(options, contents_.options.profile);  // checks them
  const LogOverflow overflow(contents_);
  log_queries(queries);
  return repair_latest(queries, options, plan(options), work);
}

RepairReport Writer::repair(VectorsView queries, const RepairOptions& options,
                            const WorkOptions& work) {
  const RepairReport report = repair_only(queries, options, work);
  upkeep(work);
  return report;
}

RepairReport Writer::learn(VectorsView queries, std::size_t horizon, const WorkOptions& work) {
  const LogOverflow overflow(contents_);
  log_queries(queries);
  RepairPlan renewing = plan({});
  renewing.renew = true;
  const RepairReport report = repair_latest(queries, {}, renewing, work);

  std::uint64_t& learned = contents_.counters.learned_since_ageing;
  learned += queries.rows();
  if (learned > horizon / (EdgeTag::kMaxAge + 1)) {
    learned = 0;
    revise_extra_edges(snapshot(), [](ExtraEdge& edge) {
      if (edge.tag.age() == EdgeTag::kMaxAge) return false;
      edge.tag = edge.tag.with_age(edge.tag.age() + 1);
      return true;
    });
  }
  upkeep(work, 1);
  return report;
}

/// Repairs again for a share of the log: a `thorough` share with its full rounds, and a `light` one
/// with the usual rounds, a narrow search and no noisy copies.
RepairReport Writer::replay_log(double thorough, double light, const WorkOptions& work) {
  const QueryLog& log = contents_.log;
  if (snapshot().starts.empty() || log.size() == 0) return {};
  Random random = next_random();
  const auto count_for = [&](double share) {
    return random.round(std::min(share, 1.0) * static_cast<double>(log.size()));
  };
  std::vector<std::size_t> order = Random(contents_.options.seed).sample(log.size(), log.size());
  std::uint64_t& replayed = contents_.counters.queries_replayed;
  std::rotate(order.begin(), order.begin() + static_cast<std::ptrdiff_t>(replayed % order.size()),
              order.end());
  std::span<const std::size_t> rest = order;
  RepairReport report{.passes = 1};
  for (const bool is_light : {false, true}) {
    const auto picks = rest.first(std::min(rest.size(), count_for(is_light ? light : thorough)));
    rest = rest.subspan(picks.size());
    if (picks.empty()) continue;
    // The graph has been repaired for them before, so a narrower search finds their neighbours.
    RepairBatch batch{
        .count = picks.size(), .search_width = is_light ? 3U : 5U, .seed = random.next()};
    batch.read = [&](std::size_t row, std::span<float> out) { log.read(picks[row], out); };
    for (const std::size_t pick : picks) batch.witnesses.push_back(log[pick].witness);
    if (!is_light) plan_copies(batch, std::nullopt);
    replayed += is_light ? 0 : picks.size();
    const RepairPlan chosen = is_light ? plan_repair({}, contents_.options.profile) : plan({});
    report += repair_graph(snapshot(), batch, chosen, work);
  }
  return report;
}

RepairReport Writer::refresh(double fraction, const WorkOptions& work) {
  if (!(fraction >= 0 && fraction <= 1)) {
    throw InvalidArgument(text("fraction must be from 0 to 1, not ", fraction));
  }
  // With no log to repair from, dropping edges could only do harm.
  if (contents_.log.size() == 0 || fraction == 0) return {};
  const Stopwatch stopwatch;
  Random random = next_random();
  revise_extra_edges(snapshot(), [&](ExtraEdge& edge) {
    edge.tag = EdgeTag(0, edge.tag.for_witness());
    return !random.chance(fraction);
  });
  contents_.counters.changes_since_calibration += slots().live();
  // The paper replays the same fraction of its log. The tuned profile takes more, mostly lightly.
  RepairReport report =
      tuned() ? replay_log(2.2 * fraction, 8 * fraction, work) : replay_log(fraction, 0, work);
  repair_with_own_vectors(random.round(fraction * static_cast<double>(slots().live())), work);
  upkeep(work);
  report.seconds = stopwatch.seconds();
  return report;
}

/// A Euclidean graph alone is a poor guide to large inner products, so a sample of the vectors
/// stands in for queries: a larger one while there are few real ones. Any vector may have a new one
/// among its answers, so the sample is drawn from all of them, in proportion to the number of
/// changes.
void Writer::repair_with_own_vectors(std::size_t changes, const WorkOptions& work) {
  const Space& space = snapshot().space;
  if (!tuned() || space.metric != Metric::kInnerProduct || slots().live() == 0) return;
  const auto size = static_cast<double>(slots().live());
  const double wanted = 2000 + size / 8;
  const double lacking =
      std::max(wanted / 2, wanted - static_cast<double>(contents_.counters.queries_seen));
  Random random = next_random();
  std::vector<Node> nodes;
  for (std::size_t draws =
           random.round(std::min(lacking / size, 1.0) * static_cast<double>(changes));
       draws > 0; --draws) {
    const auto node = static_cast<Node>(random.below(slots().extent()));
    if (slots().is_live(node)) nodes.push_back(node);
  }
  RepairBatch batch{.count = nodes.size(), .seed = random.next()};
  batch.read = [&](std::size_t row, std::span<float> out) { space.read(nodes[row], out.data()); };
  repair_graph(snapshot(), batch, plan_repair({}, Profile::kTuned), work);
}

}  // namespace vecmend
