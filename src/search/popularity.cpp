#include "search/popularity.h"

#include <algorithm>

#include "graph/walk.h"
#include "state/state.h"
#include "support/lease.h"

namespace vecmend {
namespace {

// Logged queries vote for their nearest, and witnesses judge the result. More of either would
// change little, and fewer judges could not be trusted.
constexpr std::size_t kMostVoters = 12000;
constexpr std::size_t kMostJudges = 200;
constexpr std::size_t kFewestJudges = 20;
/// A query votes for this many, which covers a search for a hundred.
constexpr std::size_t kBallot = 128;
/// A vote is worth one over its rank plus this, so that the first few count about alike.
constexpr std::size_t kRankOffset = 5;
/// The first few thousand must hold this share of the judges' nearest.
constexpr double kCoverage = 0.8;
constexpr std::size_t kFirstFew = 4096;
constexpr std::size_t kJudgedNearest = 10;
constexpr WorkUnits kVoteCost = 5;

/// The nearest nodes to each of the queries; none for one that would not use a shortlist.
Job cast_ballots(Slice& slice, const Snapshot& snapshot, const QueryLog& log,
                 std::span<const std::size_t> queries, std::vector<std::vector<Node>>& nearest) {
  nearest.assign(queries.size(), {});
  co_await slice.for_each(queries.size(), "finding popular vectors", [&](std::size_t i) {
    const Lease<Probe> probe;
    const Lease<Walk> walk;
    probe->aim(snapshot.space, log.read(queries.subspan(i, 1)));
    if (probe->anchor() != Anchor::kLog) return;
    walk->run(*snapshot.graph, *probe, {snapshot.starts}, Effort::wide(kBallot));
    for (const Candidate candidate : walk->results()) nearest[i].push_back(candidate.node());
  });
}

void keep_most_popular(std::vector<Node>& nodes, const Buffer<float>& votes) {
  const auto before = [&](Node a, Node b) {
    return votes[a] != votes[b] ? votes[a] > votes[b] : a < b;
  };
  if (nodes.size() > Shortlist::kMaxSize) {
    std::ranges::nth_element(nodes, nodes.begin() + Shortlist::kMaxSize, before);
    nodes.resize(Shortlist::kMaxSize);
  }
  std::ranges::sort(nodes, before);
}

}  // namespace

Job find_popular_nodes(Slice& slice, const Snapshot& snapshot, const QueryLog& log, Random& random,
                       std::vector<Node>& popular) {
  if (!Shortlist::suits(snapshot.space)) co_return;
  std::vector<std::size_t> voters;
  std::vector<std::size_t> judges;
  for (std::size_t i = 0; i < log.size(); ++i) (log[i].witness ? judges : voters).push_back(i);
  if (judges.size() < kFewestJudges) co_return;
  random.keep(voters, kMostVoters);
  random.keep(judges, kMostJudges);

  std::vector<std::vector<Node>> ballots;
  co_await cast_ballots(slice, snapshot, log, voters, ballots);
  const Buffer<float> votes(snapshot.slots->capacity());
  co_await slice.in_order(ballots.size(), [&](std::size_t i) {
    const std::vector<Node> ballot = std::move(ballots[i]);
    for (std::size_t rank = 0; rank < ballot.size(); ++rank) {
      votes[ballot[rank]] += 1.0F / static_cast<float>(rank + kRankOffset);
    }
    charge(kVoteCost * ballot.size());
  });
  std::vector<Node> nodes;
  co_await select_slots(slice, snapshot, nodes, [&](Node node) { return votes[node] > 0; });
  if (nodes.empty()) co_return;
  co_await slice.start_afresh();
  keep_most_popular(nodes, votes);

  const float enough = votes[nodes[std::min(nodes.size(), kFirstFew) - 1]];
  co_await cast_ballots(slice, snapshot, log, judges, ballots);
  double covered = 0;
  for (const std::vector<Node>& ballot : ballots) {
    for (std::size_t rank = 0; rank < std::min(kJudgedNearest, ballot.size()); ++rank) {
      covered += votes[ballot[rank]] >= enough ? 1.0 / kJudgedNearest : 0;
    }
  }
  if (covered >= kCoverage * static_cast<double>(judges.size())) popular = std::move(nodes);
}

}  // namespace vecmend
