#include "search/popularity.h"

#include <algorithm>

#include "graph/walk.h"
#include "platform/parallel.h"
#include "support/lease.h"

namespace vecmend {
namespace {

constexpr std::size_t kMostVoters = 12000;
constexpr std::size_t kMostJudges = 200;
constexpr std::size_t kFewestJudges = 20;
constexpr std::size_t kBallot = 128;
/// The first few thousand must hold this share of the judges' ten nearest.
constexpr double kCoverage = 0.8;
constexpr std::size_t kFirstFew = 4096;

/// The nearest nodes to each of the queries; none for one that would not use a shortlist.
std::vector<std::vector<Node>> ballots(const Snapshot& snapshot, const QueryLog& log,
                                       std::span<const std::size_t> queries,
                                       const WorkOptions& work) {
  std::vector<std::vector<Node>> nearest(queries.size());
  parallel_for(queries.size(), work, "finding popular vectors", [&](std::size_t i) {
    const Lease<Probe> probe;
    const Lease<Walk> walk;
    probe->aim(snapshot.space, log.read(queries.subspan(i, 1)));
    if (probe->anchor() != Anchor::kLog) return;
    walk->run(*snapshot.graph, *probe, {snapshot.starts}, Effort::wide(kBallot));
    for (const Candidate candidate : walk->results()) nearest[i].push_back(candidate.node());
  });
  return nearest;
}

}  // namespace

std::vector<Node> popular_nodes(const Snapshot& snapshot, const QueryLog& log, Random& random,
                                const WorkOptions& work) {
  if (!Shortlist::suits(snapshot.space)) return {};
  std::vector<std::size_t> voters;
  std::vector<std::size_t> judges;
  for (std::size_t i = 0; i < log.size(); ++i) (log[i].witness ? judges : voters).push_back(i);
  if (judges.size() < kFewestJudges) return {};
  random.keep(voters, kMostVoters);
  random.keep(judges, kMostJudges);

  std::vector<float> votes(snapshot.slots->extent());
  for (const std::vector<Node>& ballot : ballots(snapshot, log, voters, work)) {
    for (std::size_t rank = 0; rank < ballot.size(); ++rank)
      votes[ballot[rank]] += 1.0F / static_cast<float>(rank + 5);
  }
  std::vector<Node> nodes = snapshot.slots->select([&](Node node) { return votes[node] > 0; });
  std::ranges::stable_sort(nodes, std::greater(), [&](Node node) { return votes[node]; });
  nodes.resize(std::min(nodes.size(), Shortlist::kMaxSize));
  if (nodes.empty()) return {};

  const float enough = votes[nodes[std::min(nodes.size(), kFirstFew) - 1]];
  double covered = 0;
  for (const std::vector<Node>& ballot : ballots(snapshot, log, judges, work)) {
    for (std::size_t rank = 0; rank < std::min<std::size_t>(10, ballot.size()); ++rank) {
      covered += votes[ballot[rank]] >= enough ? 0.1 : 0;
    }
  }
  if (covered < kCoverage * static_cast<double>(judges.size())) return {};
  return nodes;
}

}  // namespace vecmend
