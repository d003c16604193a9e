// Which plan a query gets, and how much work that is. A fast path that has broken falls back on a
// scan and still gives right answers, so only these tests would notice.

#include <cmath>
#include <map>

#include "index/engine.h"
#include "support.h"

namespace vecmend::test {
namespace {

using testing::ElementsAre;

/// Nine queries in ten must run just these stages. Returns the mean that each stage compared.
std::map<std::string_view, std::size_t> expect_plan(const Index& index, const Rows& queries,
                                                    const SearchOptions& options,
                                                    const std::vector<std::string_view>& stages) {
  std::map<std::string_view, std::size_t> compared;
  std::size_t as_expected = 0;
  for (std::size_t row = 0; row < queries.size(); ++row) {
    const Rows query = queries.slice(row, 1);
    const Explanation explanation = index.explain(query, options);
    std::size_t sum = 0;
    for (const SearchStage& stage : explanation.stages) {
      EXPECT_FALSE(stage.stopped.empty());
      compared[stage.name] += stage.compared;
      sum += stage.compared;
    }
    EXPECT_EQ(explanation.compared, sum);
    EXPECT_EQ(index.search(query, options).distance_count, sum);
    as_expected += stages_of(index, query, options) == stages ? 1 : 0;
  }
  EXPECT_GE(10 * as_expected, 9 * queries.size()) << testing::PrintToString(compared);
  for (auto& [name, count] : compared) count /= queries.size();
  return compared;
}

TEST(PlanTest, LongCodesAreSearchedFromCellsWithALogOrWithout) {
  const Rows base = sentences(17'000, 1, 600);
  const Rows queries = sentences(100, 3, 600);
  for (const std::size_t logged : {0, 800}) {
    const Index index = build(base, sentences(logged, 2, 600),
                              {.index = {.degree = 16, .ef_construction = 40}}, kOneThread);
    const std::vector<std::string_view> stages{"cells", "walk", "rerank"};
    auto usual = expect_plan(index, queries, {}, stages);
    EXPECT_LT(usual["walk"] + usual["scan"], base.size() / 20);
    EXPECT_LT(usual["rerank"], 40U);
    EXPECT_GT(expect_plan(index, queries, {.ef = 200}, stages)["walk"], usual["walk"]);
    EXPECT_EQ(index.explain(queries.slice(0, 1)).stages[1].stopped, "the results settled");

    const std::vector<Id> few = id_range(0, 600);
    EXPECT_EQ(expect_plan(index, queries, {.filter = Filter(few)}, {"scan", "rerank"})["scan"],
              few.size());
    EXPECT_EQ(expect_plan(index, queries.slice(0, 3), {.recall = 1.0}, {"scan"})["scan"],
              base.size());
  }
}

TEST(PlanTest, ALeanIndexWalksFromItsStarts) {
  const Index index = build(clustered(16'000, 96, 1), {}, {.index = {.lean = true}}, kOneThread);
  auto compared = expect_plan(index, clustered(100, 96, 2), {}, {"walk", "rerank"});
  EXPECT_LT(compared["walk"] + compared["scan"], 1600U);
}

TEST(PlanTest, PopularItemsComeFromAShortlistAndTheRestFromTheFullList) {
  Rows base = gaussian(12'000, 30, 1);
  Random random(1);
  for (std::size_t row = 0; row < base.size(); ++row) {
    const float length = std::exp(0.5F * random.normal());
    for (float& value : base[row]) value *= length;
  }
  const Rows queries = foreign(100, 30, 3);
  Index index = build(base, {}, {.metric = Metric::kInnerProduct}, kOneThread);
  EXPECT_LT(expect_plan(index, queries, {}, {"full list", "rerank"})["full list"],
            base.size() * 3 / 4);

  index.repair(foreign(2000, 30, 2), {}, kOneThread);
  for (const SearchOptions& options : {SearchOptions{}, SearchOptions{.ef = 10}})
    EXPECT_LT(expect_plan(index, queries, options, {"shortlist", "rerank"})["shortlist"], 1500U);
  // Neither a new vector nor a removed one sends searches another way.
  index.add(gaussian(5, 30, 4));
  index.remove(index.search(queries.slice(0, 1), {.k = 2}).ids);
  expect_plan(index, queries, {}, {"shortlist", "rerank"});
}

TEST(PlanTest, OrdinaryAddsLeaveFewNewcomers) {
  const Rows base = clustered(12'400, 96, 1);
  Index index = build(base.slice(0, 12'000), foreign(800, 96, 2), {}, kOneThread);
  for (std::size_t row = 12'000; row < base.size(); ++row)
    index.add(base.slice(row, 1), {}, kOneThread);
  EXPECT_THAT(Engine::of(index).pin()->newcomers.size(),
              testing::AllOf(testing::Ge(64U), testing::Lt(112U)));
}

TEST(ExplainTest, TakesOneGoodQueryAndTeachesTheIndexNothing) {
  Index index = build(gaussian(100, 8, 1));
  index.set_cache_bytes(1 << 20);
  index.start_learning();
  const Rows queries = gaussian(2, 8, 2);
  for (int time = 0; time < 2; ++time)
    EXPECT_THAT(stages_of(index, queries.slice(0, 1)), ElementsAre("scan"));
  EXPECT_GT(index.explain(queries.slice(0, 1)).seconds, 0);
  EXPECT_EQ(index.stats().queued_queries + index.stats().learned_queries + index.stats().cache_hits,
            0U);
  EXPECT_THAT([&] { (void)index.explain(queries); },
              throws<InvalidArgument>("one query, but there are 2"));
  EXPECT_THROW((void)index.explain(gaussian(1, 9, 1)), InvalidArgument);
  EXPECT_EQ(Index(8).explain(queries.slice(0, 1)).compared, 0U);
}

}  // namespace
}  // namespace vecmend::test
