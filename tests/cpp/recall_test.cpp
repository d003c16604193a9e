// The recall asked for, for queries that calibration has not seen the like of. The indexes are
// large enough that a walk is cheaper than a scan.

#include <algorithm>

#include "graph/connectivity.h"
#include "index/engine.h"
#include "support.h"

namespace vecmend::test {
namespace {

constexpr std::size_t kRecallDim = 96;
constexpr std::size_t kRecallSize = 16'000;
constexpr double kAllowedShortfall = 0.02;

/// Tie-aware, against the brute force that search_test checks.
double recall_against(const Neighbours& found, const Neighbours& truth, float tolerance = 1e-5F) {
  std::size_t right = 0;
  for (std::size_t i = 0; i < found.ids.size(); ++i) {
    const float last = truth.distances_of(i / truth.k).back();
    right += found.distances[i] <= last + tolerance * std::fabs(last) ? 1 : 0;
  }
  return static_cast<double>(right) / static_cast<double>(found.ids.size());
}

/// `base` holds the vectors that may be returned. Returns the vectors compared for a query that is
/// asked alone.
std::size_t expect_recall(const Index& index, const Rows& base, const Rows& queries,
                          std::size_t k = 10, const Filter& filter = {}) {
  const Neighbours truth = exact_search(base, queries, k, index.metric());
  std::size_t compared = 0;
  for (const double target : {0.99, 0.95, 0.9}) {
    const SearchOptions options{.k = k, .recall = target, .filter = filter};
    const Neighbours alone = one_at_a_time(index, queries, options);
    for (const Neighbours& found : {alone, index.search(queries, options)}) {
      EXPECT_GE(recall_against(found, truth), target - kAllowedShortfall)
          << "k " << k << " at " << target;
    }
    compared = alone.distance_count / queries.size();
  }
  return compared;
}

Rows blended(const Rows& rows) {
  Rows blends = rows.slice(0, rows.size() / 2);
  for (std::size_t i = 0; i < blends.values.size(); ++i)
    blends.values[i] = (blends.values[i] + rows.values[blends.values.size() + i]) / 2;
  return blends;
}

Rows negated(Rows rows) {
  for (float& value : rows.values) value = -value;
  return rows;
}

class RecallTest : public testing::TestWithParam<Metric> {
 protected:
  [[nodiscard]] Index built(const Rows& log, Storage storage = Storage::kFloat32) const {
    return build(
        base_, log,
        {.metric = GetParam(), .index = {.storage = storage, .degree = 12, .ef_construction = 30}},
        kOneThread);
  }

  Rows base_ = clustered(kRecallSize, kRecallDim, 1);
  Rows log_ = foreign(800, kRecallDim, 2);
  Rows like_the_log_ = foreign(200, kRecallDim, 3);
};

TEST_P(RecallTest, HoldsWithNoLogWhateverTheQueriesAreLike) {
  const Index index = loaded(saved(built({kRecallDim})));
  EXPECT_EQ(index.stats().calibration, "data");
  const Rows own_kind = clustered(400, kRecallDim, 4);
  EXPECT_LT(expect_recall(index, base_, own_kind), kRecallSize / 3);
  for (const Rows& queries :
       {like_the_log_, gaussian(200, kRecallDim, 5), blended(own_kind), negated(like_the_log_)}) {
    for (const std::size_t k : {3, 10, 100}) expect_recall(index, base_, queries, k);
  }
}

TEST_P(RecallTest, HoldsWhenTrafficLeavesTheLogAndAtLargeK) {
  const Index index = loaded(saved(built(log_)));
  const std::size_t familiar = expect_recall(index, base_, like_the_log_);
  EXPECT_LT(familiar, kRecallSize / 4);
  for (const Rows& queries : {foreign(200, kRecallDim, 4, 1), foreign(200, kRecallDim, 5, 2),
                              clustered(200, kRecallDim, 6), negated(like_the_log_)}) {
    for (const std::size_t k : {10, 100}) expect_recall(index, base_, queries, k);
  }
  for (const std::size_t k : {150, 2000})
    expect_recall(index, base_, like_the_log_.slice(0, 30), k);
}

TEST_P(RecallTest, HoldsWhenTheNearestAreFilteredOutHiddenOrSwept) {
  Index index = built(log_);
  const Rows queries = like_the_log_.slice(0, 100);
  for (const std::size_t depth : {3, 60}) {
    std::vector<Id> nearest = exact_search(base_, queries, depth, GetParam()).ids;
    std::ranges::sort(nearest);
    std::vector<Id> rest;
    std::ranges::set_difference(index.ids(), nearest, std::back_inserter(rest));
    Rows left{kRecallDim};
    for (const Id id : rest) left.append(base_[id]);
    SCOPED_TRACE(depth);
    expect_recall(index, left, queries, 10, Filter(rest));
    std::vector<Id> gone;
    std::ranges::set_difference(index.ids(), rest, std::back_inserter(gone));
    index.remove(gone, kOneThread);
    SCOPED_TRACE("then removed");
    expect_recall(index, left, queries);
    index.compact(kOneThread);
    SCOPED_TRACE("then swept");
    expect_recall(index, left, queries);
  }
}

TEST_P(RecallTest, AFarFilterCostsLessThanTwoScans) {
  const Index index = built(log_);
  const Rows opposite = negated(like_the_log_.slice(0, 1));
  const std::vector<Id> far =
      exact_search(base_, opposite, kRecallSize / 2, Metric::kInnerProduct).ids;
  for (const std::size_t batch : {1, 200}) {
    const auto work = [&](SearchOptions options) {
      options.filter = Filter(far);
      const WorkUnits before = work_charged;
      for (std::size_t row = 0; row < 200; row += batch) {
        EXPECT_EQ(index.search(like_the_log_.slice(row, batch), options, kOneThread).ids.size(),
                  10 * batch);
      }
      return work_charged - before;
    };
    const WorkUnits exact = work({.recall = 1.0});
    EXPECT_LT(work({.recall = 0.95}), 2 * exact) << batch << " at a time";
    EXPECT_LT(work({.ef = 20}), 2 * exact) << batch << " at a time";
  }
}

// Any count of queries and of rows, with any exclusions, whether all share the scan or only some.
TEST_P(RecallTest, ASharedScanGivesEachQueryItsOwnAnswer) {
  const Index index = built(log_);
  Rows queries = negated(like_the_log_.slice(0, 37));
  for (std::size_t row = 0; row < 30; ++row) queries.append(like_the_log_[row]);
  std::vector<std::size_t> offsets(queries.size() + 1);
  for (std::size_t row = 0; row < offsets.size(); ++row) offsets[row] = 10 * row;
  for (const std::size_t admitted : {std::size_t{501}, std::size_t{1501}, kRecallSize}) {
    const std::vector<Id> ids = id_range(0, static_cast<Id>(admitted));
    const std::vector<Id> nearest =
        index.search(queries, {.recall = 1.0, .filter = Filter(ids)}).ids;
    for (const bool excludes : {false, true}) {
      SearchOptions options{.recall = 1.0, .filter = Filter(ids)};
      if (excludes) options.exclude = {nearest, offsets};
      const Neighbours truth = index.search(queries, options);
      options.recall = 0.99;
      const Neighbours found = index.search(queries, options, kOneThread);
      EXPECT_EQ(index.search(queries, options, {3}).ids, found.ids);
      EXPECT_GE(recall_against(found, truth), admitted < kRecallSize ? 0.995 : 0.97);
      for (std::size_t i = 0; i < found.ids.size(); ++i) {
        ASSERT_THAT(found.ids[i], testing::AllOf(testing::Ge(0), testing::Lt(std::ssize(ids))));
        EXPECT_GE(found.distances[i],
                  truth.distances[i] - 1e-4F * (1 + std::fabs(truth.distances[i])));
        if (found.ids[i] == truth.ids[i]) {
          EXPECT_FLOAT_EQ(found.distances[i], truth.distances[i]);
        }
      }
    }
  }
}

TEST_P(RecallTest, ProgressRisesToTheEndThoughSomeQueriesWaitForAScan) {
  const Index index = built(log_);
  for (const std::size_t strange : {1, 2, 200}) {
    Rows queries = negated(like_the_log_.slice(0, strange));
    for (std::size_t row = 0; row < 12; ++row) queries.append(like_the_log_[0]);
    std::vector<std::size_t> reports;
    const WorkOptions work{1, [&](std::string_view, std::size_t done, std::size_t total) {
                             EXPECT_EQ(total, queries.size());
                             reports.push_back(done);
                           }};
    // A few are answered one at a time, which may take no scan.
    EXPECT_GT(index.search(queries, {}, work).distance_count, strange > 2 ? kRecallSize : 0);
    EXPECT_TRUE(std::ranges::is_sorted(reports));
    EXPECT_EQ(reports.back(), queries.size());
  }
}

TEST_P(RecallTest, HoldsUnderEveryStorage) {
  const Rows queries = foreign(100, kRecallDim, 4, 1);
  for (const Storage storage : {Storage::kFloat16, Storage::kCodes}) {
    const Index index = built(log_, storage);
    const Neighbours best = index.search(queries, {.recall = 1.0});
    EXPECT_GE(recall_against(index.search(queries), best), 0.95 - kAllowedShortfall);
  }
}

INSTANTIATE_TEST_SUITE_P(All, RecallTest, kAllMetrics, metric_name);

/// Rows of a table: four one-hot columns and a number, so that most neighbours all but tie.
Rows table_rows(std::size_t count, std::uint64_t seed) {
  Rows rows{128, std::vector<float>(128 * count)};
  Random random(seed);
  for (std::size_t row = 0; row < count; ++row) {
    std::size_t first = 0;
    for (const std::size_t values : {5, 12, 30, 80})
      rows[row][std::exchange(first, first + values) + random.below(values)] = 1;
    rows[row].back() = static_cast<float>(random.uniform());
  }
  return rows;
}

TEST(NearTiesTest, TheNearestIsFoundAloneAndWithinARadius) {
  const Rows base = table_rows(12'000, 1);
  const Rows queries = table_rows(800, 3);
  const Neighbours truth = exact_search(base, queries, 10, Metric::kL2);
  for (const std::size_t logged : {0, 1000}) {
    const Index index = build(base, table_rows(logged, 2), {.metric = Metric::kL2}, kOneThread);
    expect_recall(index, base, queries, 1);
    constexpr float kRadius = 2.002F;
    std::size_t found = 0;
    for (std::size_t row = 0; row < queries.size(); ++row)
      found += index.search_within(queries.slice(row, 1), kRadius, {0.99}).ids.size();
    const auto within =
        std::ranges::count_if(truth.distances, [](float distance) { return distance <= kRadius; });
    ASSERT_GT(within, 300);
    EXPECT_GE(static_cast<double>(found), 0.97 * static_cast<double>(within));
  }
}

class NewcomerTest : public testing::TestWithParam<Metric> {};

// New vectors that lie towards the queries take over their answers, though they are few.
TEST_P(NewcomerTest, ASmallAddOfWhatQueriesWantKeepsTheRecall) {
  const Rows queries = foreign(300, kRecallDim, 3);
  for (const auto& [count, at_once] : {std::pair{20, 20}, {500, 500}, {300, 1}}) {
    Rows base = clustered(12'000, kRecallDim, 1);
    Index index =
        build(base, foreign(1200, kRecallDim, 2),
              {.metric = GetParam(), .index = {.degree = 12, .ef_construction = 30}}, kOneThread);
    Rows wanted = clustered(count, kRecallDim, 4);
    const Rows pull = foreign(count, kRecallDim, 5);
    for (std::size_t i = 0; i < wanted.values.size(); ++i)
      wanted.values[i] = 0.8F * wanted.values[i] + 0.3F * pull.values[i];
    for (int row = 0; row < count; row += at_once)
      index.add(wanted.slice(row, at_once), {}, kOneThread);
    base.append(wanted.values);
    ASSERT_GT(std::ranges::count_if(exact_search(base, queries, 1, GetParam()).ids,
                                    [](Id id) { return id >= 12'000; }),
              60);
    for (const std::size_t k : {1, 10}) expect_recall(loaded(saved(index)), base, queries, k);
  }
}

INSTANTIATE_TEST_SUITE_P(All, NewcomerTest, testing::Values(Metric::kInnerProduct, Metric::kCosine),
                         metric_name);

TEST(OneSidedLogTest, TrafficFromTheOtherSideGetsItsRecall) {
  const Rows base = clustered(kRecallSize, kRecallDim, 1);
  const Rows all = foreign(2400, kRecallDim, 2);
  std::vector<float> sides;
  for (std::size_t row = 0; row < all.size(); ++row)
    sides.push_back(static_cast<float>(reference_distance(Metric::kL2, all[row], all[0]) -
                                       reference_distance(Metric::kL2, all[row], all[1])));
  std::vector<float> sorted = sides;
  std::ranges::sort(sorted);
  Rows log{kRecallDim};
  Rows traffic{kRecallDim};
  for (std::size_t row = 0; row < all.size(); ++row)
    (sides[row] < sorted[all.size() / 2] ? log : traffic).append(all[row]);
  const Index index =
      build(base, log, {.index = {.degree = 12, .ef_construction = 30}}, kOneThread);
  for (const std::size_t k : {10, 100}) expect_recall(index, base, traffic.slice(0, 400), k);
  Rows moved{kRecallDim};
  for (std::size_t row = 0; row < 300; ++row) {
    moved.append(log[row]);
    for (std::size_t i = 0; i < kRecallDim; ++i)
      moved[row][i] += (log[row + 300][i] - log[row + 600][i]) / 2;
  }
  expect_recall(index, base, moved, 10);
}

/// Vectors around a centre of their own, varying in a few directions of their own.
Rows topic(std::size_t count, std::uint64_t seed) {
  constexpr std::size_t kDirections = 12;
  const Rows shape = gaussian(1 + kDirections, kRecallDim, 100 + seed);
  const Rows weights = gaussian(count, kDirections, 200 + seed);
  Rows rows = gaussian(count, kRecallDim, 300 + seed);
  for (std::size_t row = 0; row < count; ++row) {
    for (std::size_t i = 0; i < kRecallDim; ++i) {
      float& value = rows[row][i] = shape[0][i] + 0.05F * rows[row][i];
      for (std::size_t j = 0; j < kDirections; ++j)
        value += 0.15F * weights[row][j] * shape[1 + j][i];
    }
  }
  return rows;
}

void expect_each_finds_itself(const Index& index, const Rows& base) {
  const Neighbours found = index.search(base, {.k = 1});
  EXPECT_EQ(std::ranges::count_if(found.distances, [](float distance) { return distance > 1e-5F; }),
            0);
  EXPECT_EQ(index.verify().unreachable, 0U);
}

TEST(BuriedRegionTest, ASmallTopicIsFoundBeforeOrAfterALargeOne) {
  const Rows large = topic(kRecallSize, 1);
  Index index(kRecallDim, Metric::kCosine, {.ef_construction = 40});
  Rows base{kRecallDim};
  Rows questions{kRecallDim};
  for (std::uint64_t seed = 2; seed < 6; ++seed) {
    const Rows small = topic(150, seed);
    for (const Rows& part : {small.slice(0, 100), seed == 3 ? large : Rows{kRecallDim}}) {
      index.add(part, {}, kOneThread);
      base.append(part.values);
    }
    questions.append(small.slice(100, 50).values);
  }
  // With an ef nothing falls back on a scan, so it is the graph that is tested.
  EXPECT_GE(recall_against(index.search(questions, {.ef = 40}), exact_search(base, questions, 10)),
            0.95);
  expect_recall(index, base, questions);
  expect_each_finds_itself(index, base);
}

TEST(BuriedRegionTest, NearCopiesAndOverlappingChunksAreFound) {
  const Rows originals = gaussian(160, kRecallDim, 1);
  Rows copies = gaussian(kRecallSize, kRecallDim, 2);
  for (std::size_t i = 0; i < copies.values.size(); ++i) {
    copies.values[i] = originals[i / kRecallDim / 100][i % kRecallDim] + 1e-3F * copies.values[i];
  }
  // Each chunk is the sum of a window of its document's words.
  const Rows words = gaussian(kRecallSize + 8, kRecallDim, 3);
  Rows chunks = copies;
  for (std::size_t i = 0; i < chunks.values.size(); ++i) {
    for (std::size_t word = 0; word < 8; ++word)
      chunks.values[i] += 0.3F * words.values[i + word * kRecallDim];
  }
  for (const Rows& base : {copies, chunks}) {
    const Index index =
        build(base, {}, {.metric = Metric::kL2, .index = {.ef_construction = 40}}, kOneThread);
    for (const std::size_t k : {10, 100})
      expect_recall(index, base, gaussian(200, kRecallDim, 4), k);
    expect_each_finds_itself(index, base);
  }
}

TEST(BuriedRegionTest, VerifyCountsARegionThatIsLinkedButNeverFound) {
  const Rows base = topic(kRecallSize, 1);
  const Rows small = topic(15, 2);
  Index index = build(base, {}, {.index = {.ef_construction = 40}}, kOneThread);
  const std::vector<Id> ids = index.add(small, {}, kOneThread);
  ASSERT_EQ(index.verify().unreachable, 0U);

  // Its only way in is made to start at the vector that is farthest from it.
  Contents contents =
      Engine::of(index).while_still([](const State& state) { return state.contents(); });
  Snapshot& snapshot = contents.snapshot;
  const auto is_small = [](Node node) { return node >= kRecallSize; };
  for (Node node = 0; node < kRecallSize; ++node) {
    Graph::Editor row(*snapshot.graph, node);
    std::erase_if(row.base, is_small);
    row.commit();
  }
  {
    Graph::Editor row(*snapshot.graph,
                      static_cast<Node>(exact_search(base, negated(small.slice(0, 1)), 1).ids[0]));
    for (const Id id : ids) row.add_extra({static_cast<Node>(id), EdgeTag(1)});
    row.commit();
  }
  snapshot.calibration = too_lax(*snapshot.calibration);
  EXPECT_EQ(count_unreachable(snapshot), 0U);
  const Index buried = Engine::wrap(contents);
  const std::vector<Id> found = one_at_a_time(buried, small, {.k = 1}).ids;
  std::size_t missed = 0;
  for (std::size_t i = 0; i < ids.size(); ++i) missed += found[i] != ids[i] ? 1 : 0;
  ASSERT_GE(missed, 10U);
  EXPECT_THAT(buried.verify().unreachable, testing::AllOf(testing::Ge(10U), testing::Le(missed)));

  // A file of version 1 may hold such a region, and is put right as it opens.
  contents.is_version_1 = true;
  const Index upgraded = Engine::wrap(contents);
  EXPECT_EQ(upgraded.verify().unreachable, 0U);
  EXPECT_EQ(upgraded.search(small.slice(0, 1), {.k = 1}).ids[0], ids[0]);
}

}  // namespace
}  // namespace vecmend::test
