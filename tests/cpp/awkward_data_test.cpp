// Data of the kinds that have broken other indexes.

#include <algorithm>
#include <cmath>

#include "support.h"

namespace vecmend::test {
namespace {

constexpr std::size_t kDim = 40;

Rows scaled(Rows rows, float factor) {
  for (float& value : rows.values) value *= factor;
  return rows;
}

class AwkwardDataTest : public testing::TestWithParam<Metric> {
 protected:
  /// On one thread, or the graph and so its recall would depend on how the threads were scheduled.
  static Index built(const Rows& base, VectorsView log = {}) {
    return build(base, log, {.metric = GetParam()}, kOneThread);
  }

  static double recall(const Rows& base, const Rows& queries, double tolerance = 1e-4) {
    const Index index = built(base);
    EXPECT_EQ(index.verify().unreachable, 0U);
    return Model(GetParam(), base).recall(queries, index.search(queries, {.ef = 60}), tolerance);
  }

  Rows base_ = clustered(3000, kDim, 1);
  Rows queries_ = clustered(60, kDim, 2);
};

TEST_P(AwkwardDataTest, ThousandsOfCopiesAreWalkedPastAndAllReturned) {
  const Rows copy = scaled(base_.slice(0, 1), 3);
  for (int i = 0; i < 4000; ++i) base_.append(copy[0]);
  EXPECT_GE(recall(base_, queries_), 0.98);

  Index index = built(base_);
  Model model(GetParam(), base_);
  EXPECT_GT(index.stats().copies, 3990U);
  EXPECT_GE(model.recall(index, copy, {.k = 4100, .ef = 4100}), 0.999);
  index.remove(id_range(3000, 6990));
  model.remove(id_range(3000, 6990));
  EXPECT_EQ(model.recall(loaded(saved(index)), copy, {.k = 10, .ef = 40}), 1);
}

TEST_P(AwkwardDataTest, ThousandsOfNearCopiesAreWalkedPast) {
  const Rows noise = gaussian(3000, kDim, 3);
  const Rows centre = base_.slice(0, 1);
  for (std::size_t i = 0; i < noise.values.size(); ++i) {
    base_.values.push_back(centre.values[i % kDim] + 1e-5F * noise.values[i]);
  }
  const Index index = built(base_);
  EXPECT_EQ(index.verify().unreachable, 0U);
  const Model model(GetParam(), base_);
  // They can fill the list of a query that lies beside them, and each such query costs 1/60.
  EXPECT_GE(model.recall(index, queries_, {.ef = 60}), 0.9);
  const Neighbours nearest = exact_search(base_, queries_, 100, GetParam());
  Rows others{kDim};
  for (std::size_t row = 0; row < queries_.size(); ++row) {
    if (std::ranges::max(nearest.ids_of(row)) < 3000) others.append(queries_[row]);
  }
  ASSERT_GE(others.size(), 45U);
  EXPECT_GE(model.recall(index, others, {.ef = 60}), 0.98);
}

TEST_P(AwkwardDataTest, OutliersCanBeReached) {
  const Rows outliers = scaled(gaussian(20, kDim, 3), 50);
  base_.append(outliers.values);
  Index index(kDim, GetParam(), {.degree = 4});
  index.add(base_);
  EXPECT_EQ(index.verify().unreachable, 0U);
  EXPECT_GE(recall(base_, queries_), 0.97);
}

TEST_P(AwkwardDataTest, VeryUnevenNormsNeedNoRepair) {
  Random random(3);
  for (std::size_t row = 0; row < base_.size(); ++row) {
    const float factor = std::exp(1.2F * random.normal());
    for (float& value : base_[row]) value *= factor;
  }
  // Under L2 the short vectors crowd into one hub, which any graph built by HNSW's rule finds
  // harder.
  EXPECT_GE(recall(base_, queries_), GetParam() == Metric::kL2 ? 0.85 : 0.97);
}

TEST_P(AwkwardDataTest, AFewDimensionsMayDwarfTheRest) {
  for (Rows* rows : {&base_, &queries_}) {
    for (std::size_t row = 0; row < rows->size(); ++row) {
      (*rows)[row][3] = 100 + 30 * (*rows)[row][3];
      (*rows)[row][7] *= 50;
    }
  }
  EXPECT_GE(recall(base_, queries_, 1e-3), 0.97);
}

TEST_P(AwkwardDataTest, ExtremeMagnitudesKeepTheirOrder) {
  const Model model(GetParam(), base_);
  for (const float factor : {1e-20F, 1e18F}) {
    const Index index = built(scaled(base_, factor), scaled(queries_, factor));
    Neighbours answers = index.search(scaled(queries_, factor), {.ef = 60});
    EXPECT_TRUE(std::ranges::all_of(answers.distances,
                                    [](float distance) { return std::isfinite(distance); }));
    const Neighbours truth = exact_search(base_, queries_, 10, GetParam());
    std::size_t same = 0;
    for (std::size_t i = 0; i < truth.ids.size(); ++i)
      same += std::ranges::count(answers.ids_of(i / 10), truth.ids[i]);
    EXPECT_GE(same, truth.ids.size() * 97 / 100) << factor;
  }
}

TEST_P(AwkwardDataTest, MixedMagnitudesGiveNoNan) {
  base_.append(scaled(gaussian(3, kDim, 3), 1e18F).values);
  base_.append(scaled(gaussian(3, kDim, 4), 5e37F).values);
  base_.append(scaled(gaussian(3, kDim, 5), 1e-20F).values);
  base_.append(std::vector<float>(kDim));
  const Rows odd = base_.slice(2995, 15);
  const Index index = loaded(saved(built(base_, odd)));
  const Neighbours answers = index.search(odd, {.ef = 30});
  EXPECT_TRUE(
      std::ranges::none_of(answers.distances, [](float distance) { return std::isnan(distance); }));
  EXPECT_EQ(std::ranges::count(answers.ids, kNoId), 0);
  const Neighbours found = index.search(queries_, {.k = 20, .ef = 60});
  const Neighbours truth = exact_search(base_, queries_, 20, GetParam());
  std::size_t same = 0;
  for (std::size_t i = 0; i < truth.ids.size(); ++i)
    same += std::ranges::count(found.ids_of(i / 20), truth.ids[i]);
  EXPECT_GE(same, truth.ids.size() * 9 / 10);
}

TEST_P(AwkwardDataTest, DataMayDriftFarFromWhatTheCodesWereFittedOn) {
  Index index = built(base_);
  const auto drifted = [](Rows rows) {
    for (std::size_t i = 0; i < rows.values.size(); ++i)
      rows.values[i] = 4 * rows.values[i] + (i % 2 == 0 ? 30.0F : -9.0F);
    return rows;
  };
  const Rows later = drifted(gaussian(800, kDim, 3));
  for (std::size_t first = 0; first < later.size(); first += 50)
    index.add(later.slice(first, 50), {}, kOneThread);
  base_.append(later.values);
  const Model model(GetParam(), base_);
  EXPECT_GE(model.recall(index, drifted(gaussian(60, kDim, 4)), {.ef = 100}), 0.95);
  EXPECT_GE(model.recall(index, queries_, {.ef = 100}), 0.95);
}

INSTANTIATE_TEST_SUITE_P(All, AwkwardDataTest, kAllMetrics, metric_name);

TEST(AwkwardDataTest, UnderCosineAZeroVectorIsAtOneFromEverything) {
  Rows base = clustered(1500, kDim, 1);
  const Rows zero{kDim, std::vector<float>(kDim)};
  base.append(zero.values);
  const Index index = build(base, zero);
  EXPECT_EQ(index.search(zero, {.k = 5}).distances, std::vector<float>(5, 1));
  EXPECT_EQ(
      index.search(base.slice(0, 1), {.k = 1, .filter = Filter(id_range(1500, 1501))}).distances[0],
      1);
  EXPECT_EQ(index.get(id_range(1500, 1501)), zero.values);
}

TEST(AwkwardDataTest, EveryVectorMayBeTheSame) {
  const Rows base{kDim, std::vector<float>(2000 * kDim, 0.5F)};
  for (const Metric metric : {Metric::kL2, Metric::kInnerProduct, Metric::kCosine}) {
    const Index index = loaded(saved(build(base, base.slice(0, 300), {.metric = metric})));
    EXPECT_EQ(Model(metric, base).recall(index, gaussian(3, kDim, 1), {.k = 50}), 1);
    EXPECT_LT(index.search(gaussian(1, kDim, 1)).distance_count, 10U);
  }
}

}  // namespace
}  // namespace vecmend::test
