// Exclusions, range searches, the neighbours of stored vectors, and sets as filters.

#include <algorithm>
#include <array>
#include <set>

#include "support.h"

namespace vecmend::test {
namespace {

class DerivedSearchTest : public testing::TestWithParam<Metric> {
 protected:
  static constexpr std::size_t kWidth = 24;

  Rows base_ = clustered(8000, kWidth, 1);
  Rows queries_ = foreign(200, kWidth, 3);
  Index index_ = build(base_, foreign(1500, kWidth, 2), {.metric = GetParam()}, kOneThread);
};

TEST_P(DerivedSearchTest, EachQueryLeavesOutItsOwnNearestAndKeepsItsRecall) {
  const Neighbours truth = exact_search(base_, queries_, 320, GetParam());
  for (const std::size_t hidden : {1, 25, 300}) {
    std::vector<Id> excluded;
    std::vector<std::size_t> offsets{0};
    for (std::size_t row = 0; row < queries_.size(); ++row) {
      // Every other query leaves out nothing but ids that are not there.
      const std::span<const Id> own = truth.ids_of(row).first(row % 2 * hidden);
      excluded.insert(excluded.end(), own.begin(), own.end());
      excluded.insert(excluded.end(), {kNoId, 99999});
      offsets.push_back(excluded.size());
    }
    for (const double recall : {0.95, 1.0}) {
      const Neighbours found =
          index_.search(queries_, {.recall = recall, .exclude = {excluded, offsets}});
      std::array<double, 2> right{};
      for (std::size_t row = 0; row < queries_.size(); ++row) {
        for (const Id id : found.ids_of(row)) {
          const auto rank = static_cast<std::size_t>(std::ranges::find(truth.ids_of(row), id) -
                                                     truth.ids_of(row).begin());
          ASSERT_TRUE(id != kNoId && rank >= row % 2 * hidden);
          right[row % 2] += rank < row % 2 * hidden + 10 ? 0.001 : 0;
        }
      }
      EXPECT_THAT(right, testing::Each(testing::Ge(recall - 0.02))) << hidden;
    }
  }
  const std::vector<std::size_t> too_few{0, 0};
  EXPECT_THAT(
      [&] {
        static_cast<void>(index_.search(queries_, {.exclude = {{}, too_few}}));
      },
      throws<InvalidArgument>("ids for 1 queries"));
}

TEST_P(DerivedSearchTest, RangesNeighboursAndSetsAgreeWithBruteForce) {
  const Neighbours truth = exact_search(base_, queries_, base_.size(), GetParam());
  for (const std::size_t rank : {2, 60, 900}) {
    const float radius = truth.distances_of(0)[rank];
    const NeighboursWithin found = index_.search_within(queries_, radius);
    ASSERT_EQ(found.offsets.size(), queries_.size() + 1);
    const auto inside =
        std::ranges::count_if(truth.distances, [&](float distance) { return distance <= radius; });
    EXPECT_GE(static_cast<double>(found.ids.size()), 0.93 * static_cast<double>(inside)) << rank;
    for (std::size_t row = 0; row < queries_.size(); row += 20) {
      const std::span ids(found.ids.data() + found.offsets[row],
                          found.ids.data() + found.offsets[row + 1]);
      EXPECT_EQ(std::set(ids.begin(), ids.end()).size(), ids.size());
      for (const Id id : ids)
        EXPECT_LE(reference_distance(GetParam(), queries_[row], base_[id]),
                  radius + 1e-4 * (1 + std::abs(radius)));
    }
  }
  EXPECT_EQ(index_.search_within(queries_.slice(0, 1), 1e30F).ids.size(), base_.size());

  const Neighbours others = index_.neighbours(id_range(0, 300));
  const Neighbours with_self = exact_search(base_, base_.slice(0, 300), 11, GetParam());
  double right = 0;
  for (std::size_t row = 0; row < 300; ++row) {
    std::vector<Id> wanted(with_self.ids_of(row).begin(), with_self.ids_of(row).end());
    std::erase(wanted, static_cast<Id>(row));
    wanted.resize(10);
    EXPECT_THAT(others.ids_of(row), testing::Each(testing::Ne(static_cast<Id>(row))));
    for (const Id id : others.ids_of(row))
      right += static_cast<double>(std::ranges::count(wanted, id));
  }
  EXPECT_GE(right / 3000, 0.93);
  EXPECT_THROW(static_cast<void>(index_.neighbours(id_range(7999, 8001))), UnknownId);

  struct Multiples : IdSet {
    explicit Multiples(Id of) : step(of) {}
    [[nodiscard]] bool contains(Id id) const override { return id % step == 0; }
    [[nodiscard]] std::size_t size() const override {
      return static_cast<std::size_t>(8000 / step);
    }
    [[nodiscard]] std::vector<Id> ids() const override {
      std::vector<Id> all = id_range(0, 8000);
      std::erase_if(all, [this](Id id) { return !contains(id); });
      return all;
    }
    Id step;
  };
  for (const Id step : {2, 10, 2000}) {
    const Multiples set(step);
    const std::vector<Id> ids = set.ids();
    const Neighbours by_list = index_.search(queries_, {.filter = Filter(ids)});
    for (std::size_t row = 0; row < 20; ++row)
      EXPECT_THAT(index_.search(queries_.slice(row, 1), {.filter = Filter(set)}).ids,
                  testing::ElementsAreArray(by_list.ids_of(row)));
  }
}

INSTANTIATE_TEST_SUITE_P(All, DerivedSearchTest, kAllMetrics, metric_name);

}  // namespace
}  // namespace vecmend::test
