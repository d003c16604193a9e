#include "repair/repairer.h"

#include <algorithm>

#include "repair/neighbourhood.h"
#include "repair/ngfix.h"
#include "repair/rfix.h"
#include "scan/scan.h"
#include "search/executor.h"
#include "search/planner.h"
#include "support/lease.h"

namespace vecmend {
namespace {

/// The paper looks at five times a round's targets: they, and four stepping stones for each.
constexpr std::size_t kPaperStonesPerTarget = 4;
/// Hardness beyond the limit only orders evictions, for which the tuned profile needs less of it.
constexpr std::size_t kMostStones = 64;
/// A query is reported as hard if more than one pair of its neighbours in this many is.
constexpr std::size_t kHardPairRatio = 10;

/// Past this many of the neighbours, the order of the codes is good enough.
constexpr std::size_t kRankedExactly = 25;

/// Holds the ranks of some nodes in a table that is otherwise zero, and leaves it so.
class RankMarks {
 public:
  RankMarks(SparseTable<std::uint16_t>& table, std::span<const Node> nodes)
      : table_(table), nodes_(nodes) {
    for (std::size_t i = 0; i < nodes.size(); ++i)
      table[nodes[i]] = static_cast<std::uint16_t>(i + 1);
  }
  ~RankMarks() {
    for (const Node node : nodes_) table_[node] = 0;
  }
  RankMarks(const RankMarks&) = delete;
  RankMarks& operator=(const RankMarks&) = delete;

 private:
  SparseTable<std::uint16_t>& table_;
  std::span<const Node> nodes_;
};

}  // namespace

std::size_t RepairPlan::depth(const RepairRound& round) const {
  const std::size_t count = round.neighbour_count;
  const std::size_t beyond =
      profile == Profile::kPaper ? kPaperStonesPerTarget * count : std::min(count, kMostStones);
  return std::max(count + beyond, round.hardness_limit);
}

std::size_t RepairPlan::depth() const {
  std::size_t deepest = perturbations > 0 ? 2 * rounds.front().neighbour_count : 0;
  for (const RepairRound& round : rounds) deepest = std::max(deepest, depth(round));
  return deepest;
}

std::size_t RepairPlan::most_targets() const {
  return std::ranges::max(rounds, {}, &RepairRound::neighbour_count).neighbour_count;
}

RepairReport& operator+=(RepairReport& total, const RepairReport& part) {
  total.queries += part.queries;
  total.hard_queries += part.hard_queries;
  total.stalled_queries += part.stalled_queries;
  total.synthetic_queries += part.synthetic_queries;
  total.edges_added += part.edges_added;
  total.edges_evicted += part.edges_evicted;
  total.edges_refused += part.edges_refused;
  return total;
}

void Repairer::aim(const Snapshot& snapshot, const RepairPlan& plan, std::span<const float> query) {
  snapshot_ = &snapshot;
  plan_ = &plan;
  probe_.aim(snapshot.space, query);
}

void Repairer::aim_at(const Snapshot& snapshot, const RepairPlan& plan, Node node) {
  snapshot_ = &snapshot;
  plan_ = &plan;
  probe_.aim_at(snapshot.space, node);
}

void Repairer::find_neighbours(std::size_t list_size, std::span<const Node> hints) {
  const Plan plan =
      Planner::for_repair(*snapshot_, probe_, list_size, plan_->depth(), !hints.empty());
  const Lease<Executor> executor;
  executor->execute(plan, {.snapshot = *snapshot_,
                           .probe = probe_,
                           .k = std::min(plan_->most_targets(), kRankedExactly),
                           .hints = hints.empty() ? snapshot_->newcomers : hints});
  rank_neighbours(executor->hits(), executor->walk().results());
}

void Repairer::scan_for_neighbours(std::span<const Node> nodes) {
  Scan scan;
  scan.reset(plan_->depth() / 2);
  scan.show(probe_, nodes);
  const std::span<const Candidate> candidates = scan.finish();
  std::vector<Hit> hits;
  rerank(probe_, candidates, std::min(plan_->most_targets(), kRankedExactly), hits);
  rank_neighbours(hits, candidates);
}

void Repairer::rank_neighbours(std::span<const Hit> hits, std::span<const Candidate> candidates) {
  const std::size_t depth = plan_->depth();
  neighbours_.clear();
  for (const Hit& hit : hits) neighbours_.push_back(hit.node);
  ranks_.cover(snapshot_->graph->capacity());
  neighbours_.reserve(depth);
  const RankMarks marks(ranks_, neighbours_);
  for (const Candidate candidate : candidates) {
    if (neighbours_.size() == depth) break;
    if (ranks_[candidate.node()] == 0) neighbours_.push_back(candidate.node());
  }
}

RankedSubgraph Repairer::subgraph(std::size_t size) {
  const Graph& graph = *snapshot_->graph;
  // Fetching a node's row, and its part in finding which ranks can reach which.
  constexpr WorkUnits kCostPerRank = 400;
  charge(size * kCostPerRank);
  RankedSubgraph edges(size);
  for (std::size_t from = 0; from < size; ++from) {
    if (from + 4 < size) graph.prefetch_edges(neighbours_[from + 4]);
    graph.for_each_edge(neighbours_[from], [&](Node target) {
      // An edge that leaves the subgraph becomes a harmless loop, which saves a branch.
      const std::size_t to = std::size_t{ranks_[target]} - 1;
      edges.set(from, to < size ? to : from);
    });
  }
  return edges;
}

bool Repairer::add_edge(Node from, Node to, int hardness) {
  if (snapshot_->slots->is_hole(from) || snapshot_->slots->is_hole(to)) return false;
  Graph::Editor row(*snapshot_->graph, from);
  const EdgeOutcome outcome = row.add_extra({to, EdgeTag(hardness, for_witness_)});
  report_.edges_refused += outcome == EdgeOutcome::kRefused ? 1 : 0;
  report_.edges_evicted += outcome == EdgeOutcome::kEvictedAnother ? 1 : 0;
  if (outcome == EdgeOutcome::kRefused || outcome == EdgeOutcome::kPresent) return false;
  ++report_.edges_added;
  row.commit();
  return true;
}

void Repairer::place_neighbours(std::size_t count) {
  const Space& space = snapshot_->space;
  const std::span<const Node> nodes(neighbours_.data(), count);
  if (plan_->follows_log && space.codes &&
      (probe_.anchor() == Anchor::kLog || probe_.has_sketches())) {
    points_.assign_as_logged_queries_see(space, nodes);
  } else {
    points_.assign(space, nodes);
  }
  placed_ = count;
}

void Repairer::fix_neighbourhood(const RepairRound& round, bool first_round) {
  const std::size_t targets = std::min(round.neighbour_count, neighbours_.size());
  const auto distance = [&](std::size_t a, std::size_t b) {
    if (placed_ < targets) place_neighbours(targets);
    return points_.distance(a, b);
  };
  const EdgePlan needed = plan_ngfix(subgraph(std::min(plan_->depth(round), neighbours_.size())),
                                     targets, round.hardness_limit, distance);
  if (first_round && kHardPairRatio * needed.hard_pairs > targets * (targets - 1))
    report_.hard_queries = 1;
  // Finding an edge's hardness, and what it joins, each take a pass over the targets.
  constexpr WorkUnits kCostPerEdgeAndTarget = 20;
  charge(needed.edges.size() * targets * kCostPerEdgeAndTarget);
  for (const PlannedEdge& edge : needed.edges) {
    add_edge(neighbours_[edge.from], neighbours_[edge.to], edge.hardness);
  }
}

void Repairer::fix_nearby_neighbourhoods() {
  const RepairRound& round = plan_->rounds.front();
  const std::size_t count = std::min(2 * round.neighbour_count, neighbours_.size());
  const std::vector<Node> nearest(neighbours_.data(), neighbours_.data() + count);
  place_neighbours(count);
  Random random(mix_bits(nearest.front()) + nearest.back());
  std::vector<std::vector<Node>> rankings;
  while (rankings.size() < plan_->perturbations) {
    rankings.push_back(perturbed_ranking(points_, nearest, random));
  }
  for (std::vector<Node>& ranking : rankings) {
    neighbours_ = std::move(ranking);
    placed_ = 0;
    const RankMarks marks(ranks_, neighbours_);
    fix_neighbourhood(round, false);
  }
}

/// Each turn either adds an edge that takes the search further, or finds the stalled node full.
void Repairer::fix_reachability(std::size_t targets) {
  const Graph& graph = *snapshot_->graph;
  for (bool progressed = true; progressed;) {
    walk_.run(graph, probe_, snapshot_->starts, Effort::textbook(targets));
    const auto arrived = [&](Candidate found) { return ranks_[found.node()] - 1U < targets; };
    if (std::ranges::any_of(walk_.results(), arrived)) return;
    report_.stalled_queries = 1;

    const Node stalled = walk_.results().front().node();
    const std::size_t closer = ranks_[stalled] > 0 ? ranks_[stalled] - 1U : neighbours_.size();
    std::vector<Node> members(neighbours_.data(), neighbours_.data() + closer);
    members.push_back(stalled);
    points_.assign(snapshot_->space, members);
    progressed = false;
    const auto distance = [this](std::size_t a, std::size_t b) { return points_.distance(a, b); };
    for (const std::size_t point : plan_rfix(closer, graph.max_extra(), distance)) {
      progressed |= add_edge(stalled, members[point], kUnreachable);
    }
  }
}

void Repairer::renew_edges(std::size_t targets) {
  const auto renew_from = [&](Node node) {
    Graph::Editor row(*snapshot_->graph, node);
    for (ExtraEdge& edge : row.extra) {
      if (ranks_[edge.target] - 1U < targets) edge.tag = edge.tag.with_age(0);
    }
    row.commit();
  };
  for (std::size_t i = 0; i < std::min(targets, neighbours_.size()); ++i)
    renew_from(neighbours_[i]);
}

RepairReport Repairer::repair(bool for_witness) {
  for_witness_ = for_witness;
  report_ = {.queries = 1};
  placed_ = 0;
  if (const Slots& slots = *snapshot_->slots; slots.holes() > 0) {
    std::erase_if(neighbours_, [&](Node node) { return slots.is_hole(node); });
  }
  if (neighbours_.empty()) return report_;
  ranks_.cover(snapshot_->graph->capacity());
  {
    const RankMarks marks(ranks_, neighbours_);
    const std::vector<RepairRound>& rounds = plan_->rounds;
    if (plan_->renew) renew_edges(plan_->most_targets());
    for (const RepairRound& round : rounds) fix_neighbourhood(round, &round == &rounds.front());
    // A search that arrives with the smallest list arrives with any larger one.
    if (plan_->fix_reachability) {
      fix_reachability(std::ranges::min(rounds, {}, &RepairRound::neighbour_count).neighbour_count);
    }
  }
  if (plan_->perturbations > 0) fix_nearby_neighbourhoods();
  return report_;
}

}  // namespace vecmend
