#include <algorithm>
#include <limits>

#include "search/selection.h"
#include "support.h"

namespace vecmend::test {
namespace {

class SearchTest : public testing::TestWithParam<Metric> {};

TEST_P(SearchTest, ExactSearchMatchesTheReference) {
  for (const std::size_t dim : {1, 7, 130}) {
    const Rows base = gaussian(333, dim, 1);
    const Rows queries = gaussian(200, dim, 2);
    for (const std::size_t k : {1, 20, 400}) {
      EXPECT_EQ(Model(GetParam(), base).recall(queries, exact_search(base, queries, k, GetParam())),
                1);
    }
  }
}

double recall_in(std::size_t dim, Metric metric) {
  const Rows base = clustered(1200, dim, 1);
  const Index index = build(base, {}, {.metric = metric});
  return Model(metric, base).recall(index, clustered(20, dim, 2), {.ef = 60});
}

TEST_P(SearchTest, WorksInAnyDimension) {
  for (const std::size_t dim : {1, 2, 17, 53, 181})
    EXPECT_GE(recall_in(dim, GetParam()), 0.97) << dim;
}

TEST_P(SearchTest, WorksOnUnrotatedCodes) {
  EXPECT_GE(recall_in(1537, GetParam()), 0.97);
}

TEST_P(SearchTest, DeliversTheRecallAskedFor) {
  const Rows base = clustered(6000, 64, 1);
  const Rows queries = foreign(400, 64, 3);
  const Index index = build(base, foreign(1500, 64, 2),
                            {.metric = GetParam(), .index = {.degree = 12}}, kOneThread);
  EXPECT_EQ(index.stats().calibration, "queries");
  const Model model(GetParam(), base);
  for (const std::size_t k : {1, 10, 50}) {
    std::uint64_t cheaper = 0;
    for (const double target : {0.9, 0.99}) {
      const Neighbours answers = index.search(queries, {.k = k, .recall = target});
      EXPECT_GE(model.recall(queries, answers), target - 0.015) << k;
      EXPECT_GE(answers.distance_count, cheaper);
      EXPECT_LT(answers.distance_count, queries.size() * base.size() / 2);
      cheaper = answers.distance_count;
    }
  }
  EXPECT_EQ(index.search(queries).ids, index.search(queries, {.recall = 0.95}).ids);
  EXPECT_EQ(model.recall(index, queries, {.recall = 1.0}), 1);
}

TEST_P(SearchTest, SmallerStorageKeepsRecallAndSavesMemory) {
  const Rows base = clustered(4200, 96, 1);
  const Rows queries = foreign(50, 96, 3);
  std::size_t larger = std::numeric_limits<std::size_t>::max();
  for (const Storage storage : {Storage::kFloat32, Storage::kFloat16, Storage::kCodes}) {
    Index index = build(base.slice(0, 4100), foreign(200, 96, 2),
                        {.metric = GetParam(), .index = {.storage = storage}});
    index.add(base.slice(4100, 100));
    index = loaded(saved(index));
    const Neighbours answers = index.search(queries, {.ef = 100});
    const bool codes = storage == Storage::kCodes;
    EXPECT_GE(Model(GetParam(), base).recall(queries, answers, codes ? 0.3 : 2e-3),
              codes ? 0.9 : 0.98);
    EXPECT_LT(reference_distance(Metric::kCosine, index.get(id_range(4150, 4151)), base[4150]),
              codes ? 0.02 : 1e-6);
    EXPECT_LT(index.stats().memory_bytes, larger);
    larger = index.stats().memory_bytes;
  }
}

INSTANTIATE_TEST_SUITE_P(All, SearchTest, kAllMetrics, metric_name);

TEST(SearchTest, WorksAtTheLargestDimension) {
  const Rows base = clustered(40, kMaxDim, 1);
  EXPECT_EQ(
      Model(Metric::kCosine, base).recall(build(base, base.slice(0, 3)), base, {.k = 3, .ef = 20}),
      1);
  EXPECT_THAT([] { Index(kMaxDim + 1); }, throws<InvalidArgument>("from 1 to 16384"));
}

TEST(SearchTest, ThreadsAndBatchingDoNotChangeAnswers) {
  const Index index = build(clustered(2000, 32, 1));
  const Rows queries = clustered(100, 32, 2);
  const Neighbours together = index.search(queries, {}, {4});
  for (std::size_t row = 0; row < queries.size(); ++row) {
    EXPECT_THAT(together.ids_of(row),
                testing::ElementsAreArray(index.search(queries.slice(row, 1)).ids));
  }
}

TEST(SearchTest, OneThreadAndOneSeedGiveOneIndex) {
  const auto make = [](std::uint64_t seed) {
    Index index =
        build(clustered(1500, 24, 1), foreign(300, 24, 2), {.index = {.seed = seed}}, kOneThread);
    index.remove(id_range(0, 200), kOneThread);
    index.add(clustered(100, 24, 3), {}, kOneThread);
    return index;
  };
  EXPECT_TRUE(saved(make(5)) == saved(make(5)));
  EXPECT_NE(make(5).stats().extra_edges, make(6).stats().extra_edges);
}

TEST(SearchTest, RowsArePaddedOnlyForWantOfVectors) {
  const Rows base = gaussian(700, 8, 1);
  const Rows queries = gaussian(5, 8, 2);
  Index index(8);
  Model model(Metric::kCosine);
  EXPECT_EQ(model.recall(index, queries, {}), 1);
  model.add(base, index.add(base));
  EXPECT_EQ(model.recall(index, queries, {.k = 1000, .ef = 1}), 1);
  EXPECT_GT(model.recall(index, queries, {.k = 699, .ef = 1}), 0.99);
  index.remove(id_range(3, 700));
  model.remove(id_range(3, 700));
  EXPECT_EQ(model.recall(index, queries, {}), 1);
  EXPECT_EQ(
      Model(Metric::kCosine).recall(index, queries, {.filter = Filter(std::span<const Id>())}), 1);
}

TEST(SearchTest, RefusesBadArgumentsAndChangesNothing) {
  Index index = build(gaussian(50, 4, 1));
  const std::string before = saved(index);
  const Rows good = gaussian(3, 4, 2);
  for (const float bad :
       {std::numeric_limits<float>::quiet_NaN(), -std::numeric_limits<float>::infinity()}) {
    Rows rows = good;
    rows[2][1] = bad;
    EXPECT_THAT([&] { index.add(rows); }, throws<InvalidArgument>("vectors: row 2"));
    EXPECT_THAT([&] { index.repair(rows); }, throws<InvalidArgument>("queries: row 2"));
    EXPECT_THAT([&] { (void)index.search(rows); }, throws<InvalidArgument>("queries: row 2"));
    EXPECT_THAT([&] { exact_search(rows, good, 1); }, throws<InvalidArgument>("vectors: row 2"));
  }
  EXPECT_THAT([&] { index.add(gaussian(1, 5, 1)); },
              throws<InvalidArgument>("has 5 values, but the index holds vectors of 4"));
  EXPECT_THAT([&] { index.add(good, id_range(0, 2)); },
              throws<InvalidArgument>("2 ids for 3 vectors"));
  EXPECT_THAT([&] { index.add(good, id_range(-2, 1)); }, throws<InvalidArgument>("row 1 is -1"));
  EXPECT_THAT([&] { index.remove(id_range(49, 51)); }, throws<UnknownId>("id 50"));
  EXPECT_THAT([&] { (void)index.get(id_range(49, 51)); }, throws<UnknownId>("id 50"));
  EXPECT_THAT([&] { (void)index.search(good, {.k = 0}); }, throws<InvalidArgument>("k must"));
  EXPECT_THAT([&] { (void)index.search(good, {.ef = 5, .recall = 0.9}); },
              throws<InvalidArgument>("not both"));
  EXPECT_THAT([&] { (void)index.search(good, {.recall = 95}); },
              throws<InvalidArgument>("at most 1"));
  EXPECT_THAT(
      [&] {
        index.repair(good, {.rounds = {{10, 5}}});
      },
      throws<InvalidArgument>("hardness limit"));
  EXPECT_THAT([&] { index.refresh(1.5); }, throws<InvalidArgument>("fraction"));
  EXPECT_THAT([&] { index.start_learning({.cpu_budget = 0}); },
              throws<InvalidArgument>("cpu_budget"));
  EXPECT_TRUE(saved(index) == before);
  EXPECT_THAT(
      [] {
        Index(1, Metric::kL2, {.storage = Storage::kFloat16}).add(Rows{1, {7e4F}});
      },
      throws<InvalidArgument>("float16"));
}

class FilterTest : public testing::TestWithParam<bool> {
 protected:
  /// Checks a batch and single queries, which ask a predicate in different ways.
  void check(const std::vector<Id>& allowed, bool expect_scan) {
    Model model(Metric::kCosine);
    for (const Id id : allowed) model.add(base_.slice(id, 1), {&id, 1});
    const auto admits = [&](Id id) { return std::ranges::binary_search(allowed, id); };
    const SearchOptions options{.filter = GetParam() ? Filter(admits) : Filter(allowed)};
    EXPECT_GE(model.recall(queries_, index_.search(queries_, options)), 0.95);
    const Neighbours alone = one_at_a_time(index_, queries_, options);
    EXPECT_GE(model.recall(queries_, alone), 0.93);
    EXPECT_EQ(alone.distance_count / queries_.size() >= allowed.size(), expect_scan);
  }

  Rows base_ = clustered(10000, 32, 1);
  Rows queries_ = foreign(100, 32, 3);
  Index index_ = build(base_, foreign(500, 32, 2), {.repair = {.augment = 1}}, kOneThread);
};

TEST_P(FilterTest, KeepsRecallAtAnySelectivityAndFarFromTheQuery) {
  for (const Id one_in : {2, 20, 1000}) {
    std::vector<Id> allowed = id_range(0, 10000);
    std::erase_if(allowed, [&](Id id) { return id % one_in != 1; });
    check(allowed, one_in > 2);
  }
  Rows opposite = queries_.slice(0, 1);
  for (float& value : opposite.values) value = -value;
  std::vector<Id> far = exact_search(base_, opposite, 4000).ids;
  std::ranges::sort(far);
  check(far, true);
}

INSTANTIATE_TEST_SUITE_P(All, FilterTest, testing::Bool(),
                         [](const auto& instance) { return instance.param ? "predicate" : "ids"; });

// In the larger index the ids are few enough to be sorted, not marked in a table of every slot.
TEST(FilterTest, PassesOverUnknownRepeatedAndRemovedIds) {
  for (const std::size_t size : {100, 2500}) {
    Index index = build(gaussian(size, 4, 1), {}, {.index = {.degree = 4, .ef_construction = 4}});
    index.remove(id_range(7, 8));
    const std::vector<Id> allowed{9, 5, 7, 9, 10000, 5, kNoId};
    const Neighbours found = index.search(gaussian(1, 4, 2), {.k = 3, .filter = Filter(allowed)});
    EXPECT_THAT(found.ids, testing::UnorderedElementsAre(5, 9, kNoId));
    EXPECT_EQ(found.ids.back(), kNoId);
  }
}

TEST(FilterTest, AFewIdsAreAdmittedWithNoTableOfEverySlot) {
  Slots slots(100'000);
  for (Node node = 0; node < 5000; ++node) slots.occupy(node, Id{node} * 2, kNoNode);
  const std::vector<Id> allowed{40, 6, 7, 40};
  const Selection selection(slots, Filter(allowed), false);
  EXPECT_THAT(selection.nodes(), testing::ElementsAre(3, 20));
  for (Node node = 0; node < 50; ++node) EXPECT_EQ(selection.admits(node), node == 3 || node == 20);
}

TEST(FilterTest, APredicateMaySearchTheIndexItself) {
  const Rows base = gaussian(3000, 8, 1);
  const Index index = build(base);
  const Rows query = gaussian(1, 8, 2);
  const auto even = [](Id id) { return id % 2 == 0; };
  const auto nested = [&](Id id) {
    return index.search(base.slice(id, 1), {.k = 1}).ids[0] != kNoId && even(id);
  };
  EXPECT_EQ(index.search(query, {.filter = Filter(nested)}).ids,
            index.search(query, {.filter = Filter(even)}).ids);
}

}  // namespace
}  // namespace vecmend::test
