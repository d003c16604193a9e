#include <algorithm>
#include <cmath>
#include <numeric>

#include "graph/calibration.h"
#include "graph/graph.h"
#include "graph/search_list.h"
#include "state/publisher.h"
#include "storage/arithmetic.h"
#include "storage/codec_fit.h"
#include "storage/probe.h"
#include "storage/slots.h"
#include "support.h"

namespace vecmend::test {
namespace {

TEST(SlotsTest, IdsAgreeWithAMapThroughRandomChanges) {
  constexpr std::size_t kCapacity = 50;
  Slots slots(kCapacity);
  std::map<Id, Node> model;
  Random random(1);
  for (int step = 0; step < 20000; ++step) {
    const auto node = static_cast<Node>(random.below(kCapacity));
    const auto id = static_cast<Id>(random.below(200));
    if (slots.presence(node) == Presence::kFree) {
      slots.occupy(node, id, kNoNode);
      model[id] = node;
    } else if (random.chance(0.1)) {
      if (slots.is_live(node)) model.erase(slots.id(node));
      slots.set_presence(node, Presence::kFree);
    }
    const auto asked = static_cast<Id>(random.below(200));
    ASSERT_EQ(slots.find(asked), model.contains(asked) ? model[asked] : kNoNode);
    ASSERT_EQ(slots.live(), model.size());
  }
}

TEST(GraphTest, AFullRowEvictsItsEasiestEdgeOrRefuses) {
  Graph graph(4, 2, 10);
  Graph::Editor row(graph, 0);
  row.base = {9};
  EXPECT_EQ(row.add_extra({9, EdgeTag(500)}), EdgeOutcome::kPresent);
  EXPECT_EQ(row.add_extra({1, EdgeTag(300)}), EdgeOutcome::kAdded);
  EXPECT_EQ(row.add_extra({2, EdgeTag(120)}), EdgeOutcome::kAdded);
  EXPECT_EQ(row.add_extra({3, EdgeTag(120)}), EdgeOutcome::kRefused);
  EXPECT_EQ(row.add_extra({4, EdgeTag(121)}), EdgeOutcome::kEvictedAnother);
  row.extra[0].tag = row.extra[0].tag.with_age(2);
  EXPECT_EQ(row.add_extra({5, EdgeTag(101)}), EdgeOutcome::kEvictedAnother);
  row.commit();
  std::vector<Node> edges;
  graph.for_each_edge(0, [&](Node target) { edges.push_back(target); });
  EXPECT_EQ(edges, (std::vector<Node>{9, 5, 4}));
}

TEST(RandomTest, ASampleOfManyIsWhatShufflingThemAllWouldGive) {
  std::vector<std::size_t> all(10'000);
  std::iota(all.begin(), all.end(), 0);
  Random(5).keep(all, 300);
  EXPECT_EQ(Random(5).sample(10'000, 300), all);
}

TEST(SearchListTest, KeepsCandidatesInOrderOfCost) {
  Random random(2);
  SearchList list;
  std::vector<Candidate> batch;
  std::vector<std::pair<float, Node>> expected;
  for (Node node = 0; node < 500; ++node) {
    expected.emplace_back(std::round(20 * random.normal()) + 0.5F, node);
    batch.emplace_back(expected.back().first, node);
    if (node < 499 && !random.chance(0.06)) continue;
    list.insert(batch);
    batch.clear();
  }
  std::ranges::sort(expected);
  std::vector<std::pair<float, Node>> found;
  for (const Candidate candidate : list.items())
    found.emplace_back(candidate.cost(), candidate.node());
  EXPECT_EQ(found, expected);
}

TEST(RecallCurveTest, ALimitFallsWithTheMissesAllowedUntilOnlyAScanWillDo) {
  RecallCurve curve;
  for (std::size_t size = 0; size < curve.limits.size(); ++size) {
    for (std::size_t i = 0; i < RecallCurve::kMisses.size(); ++i) {
      const auto limit =
          static_cast<float>(std::log(RecallCurve::kMisses[i]) + static_cast<double>(size));
      curve.limits[size][i] = {limit, limit - 2};
    }
  }
  for (const auto& [k, shift] :
       {std::pair{1, 0.0}, {5, 0.0}, {10, 1.0}, {32, 1.0}, {100, 2.0}, {5000, 2.0}}) {
    for (const double recall : {0.5, 0.9, 0.93, 0.995}) {
      const DoubtLimits limits = curve.limits_for(k, recall).value_or(DoubtLimits());
      EXPECT_NEAR(limits.at(0), std::log(1 - recall) + shift, 1e-3);
      EXPECT_NEAR(limits.at(0.5F), limits.at(0) - 1, 1e-3);
    }
  }
  EXPECT_LT(curve.limits_for(1, 0.999).value_or(DoubtLimits()).usual, std::log(0.001));
  EXPECT_FALSE(curve.limits_for(1, 0.9999).has_value());
}

TEST(PublisherTest, ASlotIsReusedOnlyAfterEveryEarlierReaderHasGone) {
  Publisher publisher;
  publisher.publish({});
  auto reader = publisher.pin();
  publisher.publish({});
  publisher.publish({}, {7});
  const auto later_reader = publisher.pin();
  std::vector<Node> free;
  publisher.reclaim(free);
  EXPECT_TRUE(free.empty());
  reader = nullptr;
  publisher.reclaim(free);
  EXPECT_EQ(free, std::vector<Node>{7});
}

class CodecTest : public testing::TestWithParam<Metric> {
 protected:
  static Rows as_stored(Rows rows) {
    for (std::size_t row = 0; row < rows.size() && GetParam() == Metric::kCosine; ++row)
      normalise(rows[row]);
    return rows;
  }

  /// The error of estimated costs, as a share of the spread of the true ones.
  static double relative_error(const Rows& base, const Rows& log, const Rows& queries) {
    Space space{GetParam(), base.dim, nullptr, nullptr};
    space.codes = std::make_shared<Codes>(
        fit_codec({GetParam(), base.dim, base.values, log.values, true, Storage::kCodes}, {}), 200);
    std::vector<Node> nodes(200);
    std::iota(nodes.begin(), nodes.end(), 0);
    space.codes->set(nodes, base.values);
    double errors = 0;
    double spread = 0;
    for (std::size_t row = 0; row < queries.size(); ++row) {
      Probe probe;
      probe.aim(space, queries[row]);
      const auto exact = [&](Node node) {
        return exact_cost(GetParam(), queries[row].data(), base[node].data(), base.dim);
      };
      for (const Node node : nodes) {
        errors += std::pow(probe.estimate(probe.score({&node, 1})[0]) - exact(node), 2);
        spread += std::pow(exact(node) - exact((node + 1) % 200), 2) / 2;
      }
    }
    return std::sqrt(errors / spread);
  }
};

TEST_P(CodecTest, EstimatesAreCloseForEitherKindOfQuery) {
  for (const std::size_t dim : {5, 40, 200, 1600}) {
    const Rows base = as_stored(clustered(1000, dim, 1));
    const Rows log = as_stored(foreign(400, dim, 2));
    EXPECT_LT(relative_error(base, log, log.slice(0, 10)), 0.06) << dim;
    EXPECT_LT(relative_error(base, log, base.slice(500, 10)), 0.15) << dim;
  }
}

TEST_P(CodecTest, FittingToTheLogLessensTheErrorForItsQueries) {
  const Rows base = as_stored(clustered(1000, 48, 1));
  const Rows log = as_stored(foreign(2000, 48, 2));
  const Rows queries = as_stored(foreign(20, 48, 3));
  EXPECT_LT(relative_error(base, log, queries), 0.8 * relative_error(base, {48}, queries));
}

INSTANTIATE_TEST_SUITE_P(All, CodecTest, kAllMetrics, metric_name);

}  // namespace
}  // namespace vecmend::test
