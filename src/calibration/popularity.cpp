#include "calibration/popularity.h"

#include <algorithm>
#include <iterator>

#include "search/executor.h"
#include "state/state.h"
#include "support/lease.h"

namespace vecmend {
namespace {

// Logged queries vote for their nearest, and witnesses judge the result. More of either would
// change little, and fewer judges could not be trusted.
constexpr std::size_t kMostVoters = 24000;
constexpr std::size_t kMostJudges = 200;
constexpr std::size_t kFewestJudges = 20;
/// A query votes for this many, which covers a search for a hundred.
constexpr std::size_t kBallot = 192;
/// A vote is worth one over its rank plus `offset`, for the first `depth` ranks.
struct Voting {
  std::size_t offset;
  std::size_t depth;
};
// A cluster's list has a head for searches that want a few results, and a tail for the rest.
constexpr Voting kForAny{5, kBallot};
constexpr Voting kForHead{5, 40};
constexpr Voting kForTail{100, kBallot};
constexpr std::size_t kHeadLength = 1280;
/// The first few thousand must hold this share of the judges' nearest.
constexpr double kCoverage = 0.8;
constexpr std::size_t kFirstFew = 4096;
constexpr std::size_t kJudgedNearest = 10;
constexpr WorkUnits kVoteCost = 5;

/// A cluster needs this many voters for its own order to be better than that of all.
constexpr std::size_t kVotersPerList = 600;
/// Several lists are cut to this length, and together hold this many nodes for each vector stored.
constexpr std::size_t kClusterListLength = 8192;
constexpr std::size_t kListedPerVector = 4;
/// The votes of the average cluster count for this share of a cluster's own. They order the nodes
/// that few of its queries found.
constexpr float kSharedVotes = 0.1F;
constexpr WorkUnits kSortCost = 60;

/// Adds the ballot's votes to each node's.
void tally(std::span<const Node> ballot, Voting voting, float* votes) {
  for (std::size_t rank = 0; rank < std::min(voting.depth, ballot.size()); ++rank)
    votes[ballot[rank]] += 1.0F / static_cast<float>(rank + voting.offset);
  charge(kVoteCost * ballot.size());
}

/// The nearest nodes to each of the queries; none for one that would not use a shortlist.
Job cast_ballots(Slice& slice, const Snapshot& snapshot, const QueryLog& log,
                 std::span<const std::size_t> queries, std::vector<std::vector<Node>>& nearest) {
  nearest.assign(queries.size(), {});
  co_await slice.for_each(queries.size(), "finding popular vectors", [&](std::size_t i) {
    const Lease<Probe> probe;
    const Lease<Executor> executor;
    probe->aim(snapshot.space, log.read(queries.subspan(i, 1)));
    if (probe->anchor() != Anchor::kLog) return;
    const Plan plan{.seeds = Seeds::kStarts, .walks = true, .effort = Effort::wide(kBallot)};
    executor->execute(plan,
                      {.snapshot = snapshot, .probe = *probe, .k = 1, .hints = snapshot.newcomers});
    for (const Candidate candidate : executor->walk().results())
      nearest[i].push_back(candidate.node());
  });
}

void keep_most_popular(std::vector<Node>& nodes, const float* votes, std::size_t count) {
  charge(kSortCost * nodes.size());
  std::vector<Candidate> ranked;
  ranked.reserve(nodes.size());
  for (const Node node : nodes) ranked.emplace_back(-votes[node], node);
  if (ranked.size() > count) {
    std::nth_element(ranked.begin(), ranked.begin() + static_cast<std::ptrdiff_t>(count),
                     ranked.end());
    ranked.resize(count);
  }
  std::sort(ranked.begin(), ranked.end());
  nodes.resize(ranked.size());
  std::ranges::transform(ranked, nodes.begin(), &Candidate::node);
}

/// Extends the list of each cluster of the voters to `length`, from the `nodes`.
Job extend_lists(Slice& slice, const Snapshot& snapshot, std::span<const Node> nodes,
                 std::span<const std::vector<Node>> ballots, std::span<const std::size_t> clusters,
                 Voting voting, std::size_t length, PopularNodes& popular) {
  const Buffer<float> votes(snapshot.slots->capacity());
  const Buffer<float> own_votes(snapshot.slots->capacity());
  co_await slice.in_order(ballots.size(),
                          [&](std::size_t i) { tally(ballots[i], voting, votes.data()); });
  const float shared = kSharedVotes / static_cast<float>(popular.lists.size());
  co_await slice.in_order(popular.lists.size(), [&](std::size_t cluster) {
    for (const Node node : nodes) own_votes[node] = shared * votes[node];
    for (std::size_t i = 0; i < ballots.size(); ++i) {
      if (clusters[i] == cluster) tally(ballots[i], voting, own_votes.data());
    }
    std::vector<Node>& list = popular.lists[cluster];
    for (const Node node : list) own_votes[node] = 0;
    std::vector<Node> rest;
    std::ranges::copy_if(nodes, std::back_inserter(rest),
                         [&](Node node) { return own_votes[node] > 0; });
    keep_most_popular(rest, own_votes.data(), length - list.size());
    list.insert(list.end(), rest.begin(), rest.end());
  });
}

}  // namespace

Job find_popular_nodes(Slice& slice, const Snapshot& snapshot, const QueryLog& log,
                       std::size_t most_lists, Random& random, PopularNodes& popular) {
  std::vector<std::size_t> voters;
  std::vector<std::size_t> judges;
  for (std::size_t i = 0; i < log.size(); ++i) (log[i].witness ? judges : voters).push_back(i);
  if (judges.size() < kFewestJudges) co_return;
  random.keep(voters, kMostVoters);
  random.keep(judges, kMostJudges);

  std::vector<std::vector<Node>> ballots;
  co_await cast_ballots(slice, snapshot, log, voters, ballots);
  const Buffer<float> votes(snapshot.slots->capacity());
  co_await slice.in_order(ballots.size(),
                          [&](std::size_t i) { tally(ballots[i], kForAny, votes.data()); });
  std::vector<Node> nodes;
  co_await select_slots(slice, snapshot, nodes, [&](Node node) { return votes[node] > 0; });
  if (nodes.empty()) co_return;
  co_await slice.start_afresh();
  keep_most_popular(nodes, votes.data(), PopularNodes::kLongestList);

  const float enough = votes[nodes[std::min(nodes.size(), kFirstFew) - 1]];
  std::vector<std::vector<Node>> verdicts;
  co_await cast_ballots(slice, snapshot, log, judges, verdicts);
  double covered = 0;
  for (const std::vector<Node>& ballot : verdicts) {
    for (std::size_t rank = 0; rank < std::min(kJudgedNearest, ballot.size()); ++rank) {
      covered += votes[ballot[rank]] >= enough ? 1.0 / kJudgedNearest : 0;
    }
  }
  if (covered < kCoverage * static_cast<double>(judges.size())) co_return;

  const std::size_t count = std::min(
      {most_lists, voters.size() / kVotersPerList,
       kListedPerVector * snapshot.slots->live() / std::min(nodes.size(), kClusterListLength)});
  if (count < 2) {
    popular.lists = {std::move(nodes)};
    co_return;
  }
  CoarseQuantizer quantizer(snapshot.space.metric, snapshot.space.dim, count);
  const std::vector<std::uint32_t> points(voters.begin(), voters.end());
  co_await quantizer.train(slice, points,
                           [&](std::size_t i, std::span<float> out) { log.read(i, out); });
  popular.centres = quantizer.centres();
  std::vector<std::size_t> clusters(voters.size());
  co_await slice.in_order(voters.size(), [&](std::size_t i) {
    clusters[i] = quantizer.cluster_of(log.read(std::span(voters).subspan(i, 1)));
    charge(count * snapshot.space.dim);
  });
  popular.lists.resize(count);
  co_await extend_lists(slice, snapshot, nodes, ballots, clusters, kForHead, kHeadLength, popular);
  co_await extend_lists(slice, snapshot, nodes, ballots, clusters, kForTail, kClusterListLength,
                        popular);
}

}  // namespace vecmend
