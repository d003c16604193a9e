#include <chrono>
#include <cmath>
#include <thread>

#include "support.h"

namespace vecmend::test {
namespace {

constexpr std::size_t kDim = 48;
const IndexOptions kSparse{.degree = 8, .ef_construction = 40};
const SearchOptions kHasty{.k = 10, .ef = 12};

class RepairTest : public testing::Test {
 protected:
  Index plain(const IndexOptions& options = kSparse) {
    return build(base_, {}, {.index = options}, kOneThread);
  }
  double recall(const Index& index) { return model_.recall(index, queries_, kHasty); }

  Rows base_ = clustered(5000, kDim, 1);
  Rows log_ = foreign(600, kDim, 2);
  Rows queries_ = foreign(200, kDim, 3);
  Model model_{Metric::kCosine, base_};
};

TEST_F(RepairTest, HelpsQueriesThatItHasNotSeen) {
  for (const Profile profile : {Profile::kTuned, Profile::kPaper}) {
    for (const bool exact : {false, true}) {
      Index index = plain({.profile = profile, .degree = 8, .ef_construction = 40});
      const double before = recall(index);
      const RepairReport report = index.repair(log_, {.exact = exact}, kOneThread);
      EXPECT_GT(recall(index), std::max(before + 0.15, 0.9));
      EXPECT_EQ(report.synthetic_queries > 0, profile == Profile::kTuned);
      EXPECT_EQ(index.stats().code_bytes > 0, profile == Profile::kTuned);
    }
  }
}

TEST_F(RepairTest, IsIncrementalAndReportsWhatItDid) {
  Index index = plain();
  const RepairReport first = index.repair(log_, {.augment = 0}, kOneThread);
  EXPECT_EQ(first.queries, log_.size());
  EXPECT_GT(first.hard_queries, 20U);
  EXPECT_EQ(index.stats().extra_edges, first.edges_added - first.edges_evicted);
  const RepairReport second = index.repair(log_, {.augment = 0}, kOneThread);
  EXPECT_LT(second.hard_queries, first.hard_queries / 5);
  EXPECT_LT(second.edges_added, first.edges_added / 5);
  EXPECT_NEAR(index.repair(log_, {.augment = 2}).synthetic_queries, 2 * log_.size(), 2);
}

TEST_F(RepairTest, PerturbationsHelpQueriesNearTheLoggedOnes) {
  const Rows few = log_.slice(0, 40);
  queries_ = gaussian(400, kDim, 4);
  for (std::size_t i = 0; i < queries_.values.size(); ++i) {
    const float value = few.values[i % few.values.size()];
    queries_.values[i] = value + 0.1F * std::fabs(value) * queries_.values[i];
  }
  Index index = plain({.profile = Profile::kPaper, .degree = 8, .ef_construction = 40});
  index.repair(few, {.rounds = {{10}}, .exact = true}, kOneThread);
  const double missed = 1 - recall(index);
  index.repair(few, {.rounds = {{10}}, .exact = true, .perturbations = 30}, kOneThread);
  EXPECT_LT(1 - recall(index), 0.7 * missed);
  EXPECT_THAT([&] { index.repair(few, {.perturbations = 1001}); },
              throws<InvalidArgument>("at most 1000"));
}

TEST_F(RepairTest, ASweepPassesExtraEdgesOnToSurvivors) {
  Index index = build(base_, log_, {.index = kSparse}, kOneThread);
  index.clear_log();  // so that no replay can make up for them
  const std::size_t edges = index.stats().extra_edges;
  index.remove(id_range(0, 1500), kOneThread);
  // Only 49% have neither end removed.
  EXPECT_GT(index.stats().extra_edges, edges * 3 / 4);
}

TEST_F(RepairTest, KeepsToTheCapOnExtraEdges) {
  Index index = plain({.degree = 8, .max_extra_edges = 1});
  const RepairReport report = index.repair(log_);
  EXPECT_GT(report.edges_evicted, 0U);
  EXPECT_GT(report.edges_refused, 0U);
  EXPECT_EQ(index.stats().extra_edges, report.edges_added - report.edges_evicted);
}

TEST_F(RepairTest, APoorLogIsNeverClearlyWorseThanNone) {
  base_ = base_.slice(0, 2500);
  Rows repeated{kDim};
  for (int i = 0; i < 400; ++i) repeated.append(log_[0]);
  const Rows among_data = clustered(200, kDim, 4);
  const SearchOptions options{.ef = 30};
  for (const Metric metric : {Metric::kCosine, Metric::kInnerProduct}) {
    const Model model(metric, base_);
    const Index without = build(base_, {}, {.metric = metric}, kOneThread);
    for (const Rows& log :
         {log_.slice(0, 1), log_.slice(0, 20), repeated, foreign(600, kDim, 5, 1)}) {
      const Index with = build(base_, log, {.metric = metric}, kOneThread);
      for (const Rows* queries : {&among_data, &std::as_const(queries_)}) {
        EXPECT_GT(model.recall(with, *queries, options),
                  model.recall(without, *queries, options) - 0.03)
            << to_string(metric) << ' ' << log.size();
      }
    }
  }
}

TEST_F(RepairTest, RefreshBringsNewVectorsIntoTheRepair) {
  // Each profile is judged on what its edges do, so there must be no shortlist to find new vectors.
  base_ = clustered(5000, 16, 1);
  log_ = foreign(600, 16, 2);
  queries_ = foreign(200, 16, 3);
  model_ = Model(Metric::kCosine, base_);
  for (const Profile profile : {Profile::kTuned, Profile::kPaper}) {
    const BuildOptions options{.index = {.profile = profile, .degree = 4, .ef_construction = 10}};
    Index index = build(base_.slice(0, 2000), log_, options, kOneThread);
    index.add(base_.slice(2000, 3000), {}, kOneThread);
    const double stale = recall(index);
    index = loaded(saved(index));
    EXPECT_GT(index.refresh(0.6, kOneThread).edges_added, 0U);
    EXPECT_GT(recall(index), stale + 0.05);
    EXPECT_GT(recall(index), recall(build(base_, log_, options, kOneThread)) - 0.03);
  }
}

TEST_F(RepairTest, UnderInnerProductLinksAWantedVectorThatLiesAmongUnwantedOnes) {
  // It is among the least wanted vectors, but for one value that the queries prize.
  Rows against = log_.slice(0, 1);
  for (float& value : against.values) value = -value;
  Rows loner = base_.slice(exact_search(base_, against, 1, Metric::kInnerProduct).ids[0], 1);
  for (Rows* rows : {&base_, &log_, &queries_}) {
    for (std::size_t row = 0; row < rows->size(); ++row)
      (*rows)[row][0] = rows == &base_ ? 0 : 2000;
  }
  loner[0][0] = 1;
  base_.append(loner.values);
  const Index index = build(base_, log_, {.metric = Metric::kInnerProduct}, kOneThread);
  EXPECT_EQ(index.search(queries_, {.k = 1, .ef = 20}).ids, std::vector<Id>(queries_.size(), 5000));
}

TEST_F(RepairTest, TheLogCanBeCappedClearedAndTurnedOff) {
  Index index = build(base_, log_, {.index = {.log_capacity = 100}});
  EXPECT_EQ(index.stats().logged_queries, 100U);
  const std::size_t with_log = saved(index).size();
  index.set_log_capacity(30);
  EXPECT_EQ(loaded(saved(index)).stats().logged_queries, 30U);
  index.clear_log();
  EXPECT_LE(saved(index).size(), with_log - 100 * kDim * 2);
  const std::size_t edges = index.stats().extra_edges;
  EXPECT_EQ(index.refresh().queries, 0U);
  EXPECT_EQ(index.stats().extra_edges, edges);
  index.set_log_capacity(0);
  index.repair(log_);
  EXPECT_EQ(index.stats().logged_queries, 0U);
  EXPECT_EQ(index.stats().calibration, "queries");
}

/// Sends the queries as live traffic, and waits until the learner has caught up.
void serve(const Index& index, const Rows& queries) {
  for (std::size_t first = 0; first < queries.size(); first += 100) {
    (void)index.search(queries.slice(first, 100));
    while (index.stats().queued_queries > 0)
      std::this_thread::sleep_for(std::chrono::milliseconds(2));
  }
}

using LearningTest = RepairTest;

TEST_F(LearningTest, ClimbsToOfflineRecallAndFollowsDrift) {
  Index index = plain();
  Index offline = plain();
  const Rows traffic = foreign(1000, kDim, 6);
  offline.repair(traffic);
  index.start_learning({.cpu_budget = 1});
  serve(index, traffic);
  index.stop_learning();
  EXPECT_GT(recall(index), recall(offline) - 0.02);
  const Stats stats = index.stats();
  EXPECT_FALSE(stats.learning);
  ASSERT_GE(stats.hard_share.size(), 3U);
  EXPECT_LT(stats.hard_share.back(), stats.hard_share.front());

  queries_ = foreign(200, kDim, 7, 1);
  const double after_drift = recall(index);
  index.start_learning({.cpu_budget = 1});
  serve(index, foreign(1000, kDim, 8, 1));
  index.stop_learning();
  EXPECT_GT(recall(index), std::max(after_drift + 0.05, 0.9));
}

TEST_F(LearningTest, AgesOutEdgesThatTrafficNoLongerUses) {
  const auto edges_after_drift = [&](std::size_t horizon) {
    Index index = build(base_, log_, {.index = kSparse}, kOneThread);
    index.start_learning({.cpu_budget = 1, .horizon = horizon});
    serve(index, foreign(600, kDim, 8, 1));
    return index.stats().extra_edges;
  };
  EXPECT_LT(edges_after_drift(300), edges_after_drift(100000) * 3 / 4);
}

TEST_F(LearningTest, SamplesIntoABoundedQueueAndOnlyWhileOn) {
  Index index = plain();
  (void)index.search(log_);
  index.start_learning({.cpu_budget = 1e-6, .queue_capacity = 50});
  EXPECT_EQ(index.stats().queued_queries, 0U);
  (void)index.search(log_);
  EXPECT_LE(index.stats().queued_queries, 75U);  // the queue, and one step in hand
  index.stop_learning();

  const std::size_t before = index.stats().learned_queries;
  index.start_learning({.sample_rate = 0.1, .cpu_budget = 1});
  serve(index, log_);
  EXPECT_NEAR(index.stats().learned_queries - before, 60, 35);
}

}  // namespace
}  // namespace vecmend::test
