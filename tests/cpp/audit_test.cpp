#include "calibration/audit.h"

#include <chrono>
#include <thread>

#include "index/engine.h"
#include "index/live_audit.h"
#include "support.h"

namespace vecmend::test {
namespace {

constexpr std::size_t kAuditDim = 96;

/// An index whose calibration has gone wrong: it claims that the shortest walks are good enough.
Index overconfident(const Rows& base) {
  const Index sound = build(base, {}, {.index = {.degree = 4, .ef_construction = 8}}, kOneThread);
  Contents contents =
      Engine::of(sound).while_still([](const State& state) { return state.contents(); });
  contents.snapshot.calibration = too_lax(*contents.snapshot.calibration);
  return Engine::wrap(contents);
}

TEST(AuditTest, MeasuresWhatTheReferenceDoes) {
  const Rows base = gaussian(12'000, kAuditDim, 1);
  const Rows queries = gaussian(60, kAuditDim, 2);
  Index index = overconfident(base);
  index.start_learning();
  const AuditReport report = index.audit(queries, 5);
  EXPECT_EQ(index.stats().queued_queries + index.stats().learned_queries, 0U);
  index.stop_learning();
  const Model model(Metric::kCosine, base);
  EXPECT_NEAR(report.recall, model.recall(queries, index.search(queries, {.k = 5})), 0.01);
  EXPECT_NEAR(report.recall_alone, model.recall(queries, one_at_a_time(index, queries, {.k = 5})),
              0.01);
  EXPECT_LT(report.recall_alone, 0.8);
  EXPECT_EQ(std::tuple(report.queries, report.k, report.target), std::tuple(60U, 5U, 0.95));
  // So few share no scan. Stored vectors find themselves, so some answers are right.
  Rows eleven = queries.slice(0, 6);
  eleven.append(base.slice(0, 5).values);
  const AuditReport few = index.audit(eleven, 5);
  EXPECT_EQ(few.recall, few.recall_alone);
  EXPECT_LT(few.low, few.recall);
  EXPECT_LT(few.recall, few.high);
  EXPECT_LT(few.high, 0.95);
  EXPECT_EQ(index.audit(queries, 5, 1.0).recall, 1);
}

TEST(AuditTest, CountsTiesAndShortRowsAsRightAndRefusesBadArguments) {
  const Index index = build(Rows{2, {1, 0, 1, 0, 0, 1}});
  for (const std::size_t k : {1, 2, 10}) EXPECT_EQ(index.audit(Rows{2, {1, 1}}, k).recall, 1);
  EXPECT_EQ(Index(2).audit(Rows{2, {1, 1}}).recall, 1);
  EXPECT_THAT([&] { (void)index.audit({}); }, throws<InvalidArgument>("no queries"));
  EXPECT_THAT([&] { (void)index.audit(Rows{2, {1, 1}}, 0); }, throws<InvalidArgument>("k must"));
  EXPECT_THAT(
      [&] {
        (void)index.audit(Rows{2, {1, 1}}, 1, 95);
      },
      throws<InvalidArgument>("at most 1"));
  EXPECT_THAT([&] { (void)index.audit(Rows{1, {1}}); }, throws<InvalidArgument>("has 1 values"));
}

TEST(AuditTest, TheIntervalHoldsTheTruthWhetherMissesComeSinglyOrTogether) {
  Random random(1);
  for (const bool together : {false, true}) {
    for (const std::size_t queries : {20, 400}) {
      int held = 0;
      double width = 0;
      for (int sample = 0; sample < 400; ++sample) {
        std::vector<double> recalls(queries);
        for (double& recall : recalls) {
          for (int i = 0; i < (together ? 1 : 10); ++i)
            recall += random.chance(0.95) ? (together ? 1 : 0.1) : 0;
          recall = std::min(recall, 1.0);
        }
        const Interval interval = confidence_interval(recalls, 10);
        held += interval.low <= 0.95 && 0.95 <= interval.high ? 1 : 0;
        width += (interval.high - interval.low) / 400;
      }
      EXPECT_GE(held, 364) << together << queries;
      EXPECT_LT(width, queries == 20 ? 0.3 : together ? 0.05 : 0.02);
    }
  }
}

TEST(LiveAuditTest, TightensOnAShortfallAndLoosensWhenThereIsPlentyToSpare) {
  Random random(1);
  LiveAudit audit;
  float strictness = 1;
  const auto run = [&](double recall, int count) {
    for (int i = 0; i < count; ++i) {
      double got = 0;
      for (int result = 0; result < 10; ++result) got += random.chance(recall) ? 0.1 : 0;
      strictness = audit.record(0.95, got, strictness).value_or(strictness);
    }
  };
  EXPECT_EQ(audit.recall(), std::nullopt);
  run(0.96, 1000);
  EXPECT_EQ(strictness, 1);
  EXPECT_NEAR(audit.recall().value_or(0), 0.96, 0.015);
  run(0.8, 60);
  EXPECT_GE(strictness, 2);
  run(1, 2000);
  EXPECT_EQ(strictness, 1);
}

TEST(LiveAuditTest, ALearningIndexFindsItsShortfallAndCorrectsIt) {
  const Rows base = gaussian(12'000, kAuditDim, 1);
  Index index = overconfident(base);
  EXPECT_EQ(index.stats().measured_recall, std::nullopt);
  const Rows unseen = gaussian(100, kAuditDim, 2);
  ASSERT_LT(index.audit(unseen).recall_alone, 0.8);
  index.start_learning({.cpu_budget = 1});
  for (std::uint64_t seed = 10; seed < 200 && Engine::of(index).pin()->strictness == 1; ++seed) {
    (void)index.search(gaussian(1, kAuditDim, seed));
    while (index.stats().queued_queries > 0)
      std::this_thread::sleep_for(std::chrono::milliseconds(1));
  }
  index.stop_learning();
  EXPECT_GE(index.stats().audited_queries, 20U);
  EXPECT_LT(index.stats().measured_recall.value_or(1), 0.85);
  EXPECT_GE(loaded(saved(index)).audit(unseen).recall_alone, 0.93);
}

}  // namespace
}  // namespace vecmend::test
