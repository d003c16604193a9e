// The paper's definitions and theorems, on random graphs.

#include <algorithm>
#include <cmath>

#include "graph/walk.h"
#include "repair/ngfix.h"
#include "repair/rfix.h"
#include "state/contents.h"
#include "support.h"

namespace vecmend::test {
namespace {

RankedSubgraph random_graph(std::size_t size, Random& random) {
  RankedSubgraph graph(size);
  for (std::size_t edges = random.below(5 * size); edges > 0; --edges) {
    graph.set(random.below(size), random.below(size));
  }
  return graph;
}

/// The definition: the least, over paths, of the worst rank on the path.
std::vector<std::vector<int>> minimax(const RankedSubgraph& graph) {
  const std::size_t size = graph.size();
  std::vector worst(size, std::vector(size, kUnreachable));
  for (std::size_t i = 0; i < size; ++i) {
    for (std::size_t j = 0; j < size; ++j) {
      if (i == j || graph.test(i, j)) worst[i][j] = static_cast<int>(std::max(i, j)) + 1;
    }
  }
  for (std::size_t via = 0; via < size; ++via) {
    for (auto& row : worst) {
      for (std::size_t j = 0; j < size; ++j)
        row[j] = std::min(row[j], std::max(row[via], worst[via][j]));
    }
  }
  return worst;
}

TEST(TheoryTest, HardnessEqualsItsDefinition) {
  Random random(1);
  for (int trial = 0; trial < 60; ++trial) {
    const RankedSubgraph graph = random_graph(1 + random.below(140), random);
    const std::size_t targets = 1 + random.below(graph.size());
    const std::size_t limit = targets + random.below(graph.size());
    const auto expected = minimax(graph);
    const Reachability reachable(graph, limit);
    for (std::size_t i = 0; i < targets; ++i) {
      const std::vector<int> row = escape_hardness(graph, i, targets);
      for (std::size_t j = 0; j < targets; ++j) {
        ASSERT_EQ(row[j], expected[i][j]) << "trial " << trial;
        ASSERT_EQ(reachable.test(i, j), expected[i][j] <= static_cast<int>(limit));
      }
    }
  }
}

TEST(TheoryTest, HardnessSeesEdgesBetweenSteppingStones) {
  RankedSubgraph graph(5);
  graph.set(0, 3);
  graph.set(3, 4);
  graph.set(4, 1);
  EXPECT_EQ(escape_hardness(graph, 0, 2), (std::vector{1, 5}));
  EXPECT_EQ(escape_hardness(graph, 1, 2), (std::vector{kUnreachable, 2}));
}

// A walk with a filter lists every start, so one that admits all is the plain reference.
TEST(WalkTest, HundredsOfStartsGiveTheSameWalkAsIfAllWereListed) {
  constexpr std::size_t kSize = 3000;
  const Rows rows = gaussian(kSize, 8, 1);
  const Snapshot snapshot = empty_contents(8, Metric::kL2, {.degree = 8}, kSize).snapshot;
  Random random(3);
  for (Node node = 0; node < kSize; ++node) {
    snapshot.space.vectors->set(node, rows[node].data());
    Graph::Editor row(*snapshot.graph, node);
    for (const std::size_t to : random.sample(kSize, 8)) row.base.push_back(static_cast<Node>(to));
    row.commit();
  }
  std::vector<Node> starts;
  for (const std::size_t node : random.sample(kSize, 500))
    starts.push_back(static_cast<Node>(node));
  Effort growing = Effort::fixed(6, 10);
  growing.may_grow = true;
  for (Effort effort : {Effort::fixed(20, 10), Effort::fixed(1, 30), Effort::wide(700),
                        Effort::approach(), growing}) {
    Probe probe;
    probe.aim(snapshot.space, gaussian(1, 8, random.next())[0]);
    Walk walk;
    Walk plain;
    walk.run(*snapshot.graph, probe, starts, effort);
    plain.run(*snapshot.graph, probe, starts, effort, [](Node) { return true; });
    while (effort.may_grow && (effort.list_size *= 2) < 100) {
      walk.go_on(*snapshot.graph, probe, {}, effort);
      plain.go_on(*snapshot.graph, probe, {}, effort, [](Node) { return true; });
    }
    EXPECT_TRUE(std::ranges::equal(walk.seen(), plain.seen()));
    EXPECT_TRUE(std::ranges::equal(walk.results(), plain.results(), {}, &Candidate::node,
                                   &Candidate::node));
  }
}

TEST(TheoryTest, CorollaryOneAListAsLongAsTheHardnessReachesTheTarget) {
  constexpr std::size_t kSize = 60;
  Random random(2);
  std::size_t needed_all_of_it = 0;
  for (int trial = 0; trial < 20; ++trial) {
    const RankedSubgraph ranked = random_graph(kSize, random);
    const Snapshot snapshot = empty_contents(1, Metric::kL2, {.degree = kSize}, kSize).snapshot;
    for (Node node = 0; node < kSize; ++node) {
      const auto position = static_cast<float>(node + 1);  // so that node n has rank n + 1
      snapshot.space.vectors->set(node, &position);
      Graph::Editor row(*snapshot.graph, node);
      for (Node target = 0; target < kSize; ++target) {
        if (ranked.test(node, target)) row.base.push_back(target);
      }
      row.commit();
    }
    Probe probe;
    probe.aim(snapshot.space, std::vector{0.0F});
    Walk walk;
    const auto visits = [&](Node from, Node to, std::size_t list_size) {
      walk.run(*snapshot.graph, probe, {std::span(&from, 1)}, Effort::textbook(list_size));
      return std::ranges::count(walk.seen(), to) > 0;
    };
    for (Node from = 0; from < 15; ++from) {
      const std::vector<int> hardness = escape_hardness(ranked, from, 15);
      for (Node to = 0; to < 15; ++to) {
        EXPECT_EQ(visits(from, to, std::min<std::size_t>(hardness[to], kSize)),
                  hardness[to] != kUnreachable);
        needed_all_of_it += hardness[to] != kUnreachable && !visits(from, to, 1) ? 1 : 0;
      }
    }
  }
  EXPECT_GT(needed_all_of_it, 100U);
}

/// Algorithm 3 as published, over every pair, with the hardness taken from its definition.
std::vector<std::pair<std::size_t, std::size_t>> plain_ngfix(RankedSubgraph graph,
                                                             std::size_t targets, int limit,
                                                             const RankDistance& distance) {
  std::vector<std::tuple<float, std::size_t, std::size_t>> pairs;
  for (std::size_t b = 0; b < targets; ++b) {
    for (std::size_t a = 0; a < b; ++a) pairs.emplace_back(distance(a, b), a, b);
  }
  std::ranges::sort(pairs);
  std::vector<std::pair<std::size_t, std::size_t>> edges;
  auto hardness = minimax(graph);
  for (const auto& [length, a, b] : pairs) {
    for (const auto& [from, to] : {std::pair(a, b), std::pair(b, a)}) {
      if (hardness[from][to] <= limit) continue;
      edges.emplace_back(from, to);
      graph.set(from, to);
      hardness = minimax(graph);
    }
  }
  return edges;
}

TEST(TheoryTest, NgfixFollowsTheAlgorithmAndAddsAtMostTwoEdgesANeighbour) {
  Random random(3);
  for (int trial = 0; trial < 60; ++trial) {
    const RankedSubgraph graph = random_graph(2 + random.below(70), random);
    const std::size_t targets = 1 + random.below(std::min<std::size_t>(graph.size(), 25));
    const std::size_t limit = targets + random.below(10);
    const std::size_t levels = trial % 2 == 0 ? 2 : 1000;  // with two, most distances tie
    const RankDistance distance = [&](std::size_t a, std::size_t b) {
      return static_cast<float>(mix_bits(a * b + 1000 * (a + b)) % levels);
    };
    const EdgePlan plan = plan_ngfix(graph, targets, limit, distance);
    const auto before = minimax(graph);
    std::vector<std::pair<std::size_t, std::size_t>> edges;
    for (const PlannedEdge& edge : plan.edges) {
      edges.emplace_back(edge.from, edge.to);
      EXPECT_EQ(edge.hardness, before[edge.from][edge.to]);
    }
    EXPECT_EQ(edges, plain_ngfix(graph, targets, static_cast<int>(limit), distance));
    EXPECT_LE(edges.size(), 2 * (targets - 1));
    std::size_t hard_pairs = 0;
    for (std::size_t i = 0; i < targets * targets; ++i) {
      hard_pairs += before[i / targets][i % targets] > static_cast<int>(limit) ? 1 : 0;
    }
    EXPECT_EQ(plan.hard_pairs, hard_pairs);
  }
}

TEST(TheoryTest, RfixChoosesEdgesSixtyDegreesApart) {
  Rows points = gaussian(200, 3, 4);
  points.append(std::vector<float>(3));
  const RankDistance distance = [&](std::size_t a, std::size_t b) {
    return static_cast<float>(reference_distance(Metric::kL2, points[a], points[b]));
  };
  const std::vector<std::size_t> chosen = plan_rfix(200, 200, distance);
  EXPECT_GE(chosen.size(), 4U);
  for (const std::size_t a : chosen) {
    for (const std::size_t b : chosen) {
      EXPECT_TRUE(a == b || reference_distance(Metric::kCosine, points[a], points[b]) >= 0.5);
    }
  }
  EXPECT_EQ(plan_rfix(200, 2, distance), (std::vector{chosen[0], chosen[1]}));
}

class TheoremFiveTest : public testing::TestWithParam<Metric> {};

TEST_P(TheoremFiveTest, LoggedQueriesGetFullRecall) {
  const Rows base = clustered(2000, 24, 1);
  const Rows log = foreign(150, 24, 2);
  const Model model(GetParam(), base);
  Index index(
      24, GetParam(),
      {.profile = Profile::kPaper, .degree = 4, .ef_construction = 8, .max_extra_edges = 1000});
  index.add(base, {}, kOneThread);
  ASSERT_LT(model.recall(index, log, {.k = 10, .ef = 10}), 0.8);

  const RepairReport report =
      index.repair(log, {.rounds = {{30}, {10}}, .exact = true, .passes = 50}, kOneThread);
  ASSERT_EQ(report.edges_evicted + report.edges_refused, 0U);
  ASSERT_LT(report.passes, 50U);
  EXPECT_EQ(model.recall(index, log, {.k = 10, .ef = 10}), 1);
  EXPECT_EQ(model.recall(index, log, {.k = 30, .ef = 30}), 1);
}

TEST(TheoryTest, RfixIsRepeatedUntilTheSearchArrives) {
  const Rows base = clustered(2000, 24, 1);
  const Rows log = gaussian(100, 24, 2);
  const Model model(Metric::kL2, base);
  for (const bool rfix : {false, true}) {
    Index index =
        build(base, {}, {.metric = Metric::kL2, .index = {.profile = Profile::kPaper, .degree = 4}},
              kOneThread);
    const RepairReport report = index.repair(
        log, {.rounds = {{1}}, .exact = true, .fix_reachability = rfix, .passes = 50}, kOneThread);
    EXPECT_EQ(report.stalled_queries > 50, rfix);
    EXPECT_EQ(model.recall(index, log, {.k = 1, .ef = 1}) == 1, rfix);
  }
}

INSTANTIATE_TEST_SUITE_P(All, TheoremFiveTest, kAllMetrics, metric_name);

}  // namespace
}  // namespace vecmend::test
