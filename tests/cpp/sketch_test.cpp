#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>

#include "index/engine.h"
#include "scan/sketch_screen.h"
#include "storage/arithmetic.h"
#include "storage/sketcher.h"
#include "support.h"

namespace vecmend::test {
namespace {

bool has_sketches(const Index& index) {
  return !Engine::of(index).pin()->space.codes->sketch(0).empty();
}

TEST(SketcherTest, ScoresAreUnbiasedAndAsNoisyAsItSays) {
  constexpr std::size_t kAxes = 300;
  constexpr std::uint32_t kCount = 400;
  std::vector<float> deviations;
  for (std::size_t i = 0; i < kAxes; ++i) deviations.push_back(30 / (30 + static_cast<float>(i)));
  Rows rows = gaussian(kCount + 1, kAxes, 1);
  for (std::size_t i = 0; i < rows.values.size(); ++i) rows.values[i] *= deviations[i % kAxes];
  for (const std::size_t lines : {1, 2}) {
    const Sketcher sketcher(lines, deviations);
    const Buffer<std::uint8_t> sketch(sketcher.layout().stride);
    SketchQuery query;
    const auto error = [&](std::size_t row, std::size_t query_row) {
      sketcher.encode(rows[row], {1, {0, 0}}, sketch.data());
      sketcher.prepare(rows[query_row], 1, query);
      std::array<float, 4> costs{};
      std::array<float, 4> scales{};
      const Node first = 0;
      kernels().score_sketches(sketcher.layout(), sketch.data(), query.code, &first, 1,
                               costs.data(), scales.data());
      const double exact =
          reference_distance(Metric::kInnerProduct, rows[row], rows[query_row]) - 1;
      return (costs[0] - exact) / (scales[0] * query.noise);
    };
    double squares = 0;
    for (std::size_t row = 0; row < kCount; ++row) {
      EXPECT_NEAR(error(row, row), 0, 0.3);
      squares += std::pow(error(row, kCount), 2);
    }
    EXPECT_NEAR(std::sqrt(squares / kCount), 1, 0.25);
  }
}

class SketchesTest : public testing::TestWithParam<Metric> {};

TEST_P(SketchesTest, KeepTheRecallThroughWritesAndASave) {
  const Rows base = sentences(5000, 1);
  const Rows queries = sentences(100, 2);
  Index index = build(base.slice(0, 4800), {}, {.metric = GetParam()});
  ASSERT_TRUE(has_sketches(index));
  index.add(base.slice(4800, 200));
  Model model(GetParam(), base);
  EXPECT_GE(model.recall(index, queries, {.ef = 100}), 0.97);
  const std::vector<Id> gone = id_range(0, 2000);
  index.remove(gone);
  model.remove(gone);
  index.compact();
  EXPECT_GE(model.recall(index, queries, {.ef = 100}), 0.97);
  EXPECT_GE(model.recall(index, queries, {}), 0.93);

  const Index copy = loaded(saved(index));
  EXPECT_TRUE(has_sketches(copy));
  const Neighbours before = index.search(queries, {.ef = 20});
  const Neighbours after = copy.search(queries, {.ef = 20});
  EXPECT_EQ(before.ids, after.ids);
  EXPECT_EQ(before.distance_count, after.distance_count);
}

TEST_P(SketchesTest, AScreenPassesFewNodesButNearlyAllTheNearest) {
  const Rows base = sentences(5000, 1);
  const Rows queries = sentences(100, 2);
  const Index index = build(base, {}, {.metric = GetParam()});
  const auto snapshot = Engine::of(index).pin();
  std::vector<Node> nodes(base.size());
  std::iota(nodes.begin(), nodes.end(), 0);
  const Neighbours truth = exact_search(base, queries, 5, GetParam());
  Probe probe;
  SketchScreen screen;
  std::vector<float> query(base.dim);
  std::size_t passed = 0;
  std::size_t kept = 0;
  for (std::size_t row = 0; row < queries.size(); ++row) {
    read_for(GetParam(), queries, row, query);
    probe.aim(snapshot->space, query);
    for (const Node node : screen.pass(probe, nodes, 5, 2.3F)) {
      ++passed;
      kept += std::ranges::count(truth.ids_of(row), snapshot->slots->id(node));
    }
  }
  EXPECT_GE(kept, 490U);
  EXPECT_LT(passed, queries.size() * base.size() / 10);
}

INSTANTIATE_TEST_SUITE_P(All, SketchesTest, kAllMetrics, metric_name);

TEST(LeanTest, SpendsLessMemory) {
  const Rows base = sentences(4000, 1);
  const Index full = build(base);
  const Index lean = build(base, {}, {.index = {.lean = true}});
  EXPECT_TRUE(has_sketches(full));
  EXPECT_FALSE(has_sketches(lean));
  EXPECT_LT(lean.options().degree, full.options().degree);
  EXPECT_LE(lean.stats().memory_bytes + base.size() * 2 * kCacheLine, full.stats().memory_bytes);
}

TEST(StandInTest, StoredVectorsMendAGraphThatHasNoLog) {
  const Rows base = gaussian(40'000, 64, 1);
  const BuildOptions sparse{.index = {.degree = 8, .ef_construction = 20}};
  EXPECT_GT(build(base, {}, sparse).stats().extra_edges, base.size());
  EXPECT_EQ(build(base.slice(0, 4000), {}, sparse).stats().extra_edges, 0U);
}

}  // namespace
}  // namespace vecmend::test
