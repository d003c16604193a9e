#include <algorithm>
#include <atomic>
#include <cmath>
#include <cstring>
#include <numeric>
#include <stdexcept>
#include <thread>

#include "calibration/curve_fit.h"
#include "index/engine.h"
#include "io/schema.h"
#include "lists/cell_scan.h"
#include "saved_sections.h"
#include "storage/point_set.h"
#include "support.h"

namespace vecmend::test {
namespace {

constexpr std::size_t kClustered = 17'000;
const IndexOptions kQuickToBuild{.degree = 16, .ef_construction = 40};

/// With enough topics that a vector's neighbours stand out, so that a large index has sketches.
Rows articles(std::size_t count, std::uint64_t seed) {
  return sentences(count, seed, 600);
}

bool has_cells(const Index& index) {
  return Engine::of(index).pin()->has_complete_cells();
}

/// Every node of the graph, and nothing else, is in two cells.
void expect_whole_cells(const Index& index) {
  const auto snapshot = Engine::of(index).pin();
  ASSERT_NE(snapshot->cells, nullptr);
  const Cells& cells = *snapshot->cells;
  std::vector<std::size_t> counts(snapshot->slots->extent());
  for (std::size_t cell = 0; cell < cells.count(); ++cell) {
    for (std::size_t place = 0; place < cells[cell].size; ++place)
      ++counts.at(cells.coder().number(cells[cell].blocks.get(), place));
  }
  for (Node node = 0; node < counts.size(); ++node) {
    if (snapshot->slots->is_hole(node)) continue;
    ASSERT_EQ(counts[node], snapshot->slots->in_graph(node) ? kCellsPerVector : 0) << node;
  }
  EXPECT_EQ(cells.entries(), std::reduce(counts.begin(), counts.end()));
}

TEST(BitCoderTest, CostsAreUnbiasedAndMoreExactNearThePivot) {
  const BitCoder coder(std::vector(256, 1.0F / 16));
  constexpr std::size_t kCount = 25 * kBitBlock;
  Rows rows = gaussian(kCount + 2, coder.axes(), 2);
  for (float& value : rows.values) value /= std::sqrt(static_cast<float>(coder.axes()));
  const std::span<const float> pivot = rows[kCount];
  std::vector<float> near(pivot.begin(), pivot.end());
  for (std::size_t i = 0; i < near.size(); ++i) near[i] += 0.3F * rows[kCount + 1][i];

  const Buffer<std::uint8_t> block(coder.block_bytes());
  const auto error = [&](std::size_t row, std::span<const float> query,
                         std::span<const float> about) {
    BitTables tables;
    coder.prepare(query, tables);
    coder.set(block.data(), row % kBitBlock, 7, rows[row], about, 0.5F);
    EXPECT_EQ(coder.number(block.data(), row % kBitBlock), 7U);
    std::array<float, kBitBlock> costs{};
    const std::uint8_t* start = block.data();
    const float base = 0.5F;
    kernels().score_bits(&start, &base, 1, tables.query, costs.data());
    return costs[row % kBitBlock] - reference_distance(Metric::kInnerProduct, rows[row], query);
  };
  double plain = 0;
  double pivoted = 0;
  for (std::size_t row = 0; row < kCount; ++row) {
    EXPECT_NEAR(error(row, rows[row], {}), 0, 0.06);
    plain += std::pow(error(row, near, {}), 2) / kCount;
    pivoted += std::pow(error(row, near, pivot), 2) / kCount;
  }
  EXPECT_LT(std::sqrt(plain), 0.09);
  EXPECT_LT(pivoted, plain / 4);
}

TEST(PointSetTest, CodesGiveAboutTheDistancesOfTheVectorsEvenBesideAnOutlier) {
  Rows base = sentences(2000, 1);
  for (float& value : base[0]) value *= 1000;
  const Index index = build(base, {}, {.metric = Metric::kL2});
  const auto snapshot = Engine::of(index).pin();
  ASSERT_FALSE(snapshot->space.compares_vectors());
  const double unit = snapshot->space.codes->codec().parameters().unit;
  for (const Id first : {0, 1}) {
    const std::vector<Id> ids = id_range(first, 20);
    PointSet points;
    points.assign(snapshot->space, snapshot->slots->find_all(ids));
    for (std::size_t i = 2; i < ids.size(); ++i) {
      const double exact = reference_distance(Metric::kL2, base[ids[1]], base[ids[i]]);
      EXPECT_NEAR(points.distance(1, i) * unit * unit, exact, 0.1 * exact);
    }
  }
}

class CellsTest : public testing::TestWithParam<Metric> {};

TEST_P(CellsTest, DeliverTheRecallHoweverTheyAreAsked) {
  const Rows base = articles(kClustered, 1);
  const Rows queries = articles(100, 3);
  const Index index = build(base, articles(800, 2), {.metric = GetParam(), .index = kQuickToBuild});
  expect_whole_cells(index);
  const auto snapshot = Engine::of(index).pin();
  ASSERT_EQ(stages_of(index, queries.slice(0, 1)).front(), "cells");
  const Model model(GetParam(), base);
  EXPECT_GE(model.recall(index, queries, {}), 0.93);
  EXPECT_GE(model.recall(index, queries, {.k = 50, .recall = 0.99}), 0.97);
  EXPECT_GE(model.recall(index, queries, {.ef = 100}), 0.97);

  // The scan alone, of a tenth of the cells, has most of the nearest among a few entries.
  const Neighbours truth = exact_search(base, queries, 10, GetParam());
  Probe probe;
  CellScan scan;
  std::vector<float> query(base.dim);
  std::size_t found = 0;
  for (std::size_t row = 0; row < queries.size(); ++row) {
    read_for(GetParam(), queries, row, query);
    probe.aim(snapshot->space, query);
    ASSERT_TRUE(scan.start(*snapshot->cells, probe));
    scan.widen(snapshot->cells->entries() / 10);
    const std::span<const Node> best = scan.best(150);
    EXPECT_LT(best.size(), 300U);
    for (const Node node : snapshot->slots->find_all(truth.ids_of(row)))
      found += std::ranges::count(best, node) > 0 ? 1 : 0;
  }
  EXPECT_GE(found, 850U);

  std::vector<Id> even = id_range(0, kClustered);
  std::erase_if(even, [](Id id) { return id % 2 != 0; });
  Model rest = model;
  rest.remove(even);
  EXPECT_GE(rest.recall(index, queries, {.filter = Filter([](Id id) { return id % 2 != 0; })}),
            0.93);

  const Index copy = loaded(saved(index));
  expect_whole_cells(copy);
  EXPECT_EQ(copy.search(queries).ids, index.search(queries).ids);
  EXPECT_EQ(copy.search(queries).distance_count, index.search(queries).distance_count);
}

INSTANTIATE_TEST_SUITE_P(All, CellsTest, kAllMetrics, metric_name);

TEST(CellSearchTest, DeliversTheRecallWhenTheNearestAreExcludedOrRemoved) {
  const Rows base = articles(kClustered + 2000, 1);
  const Rows queries = articles(300, 3);
  Index index = build(base, articles(800, 2), {.index = kQuickToBuild});
  const Neighbours nearest = exact_search(base, queries, 110);
  for (const std::size_t ahead : {10, 40, 60, 85, 100}) {
    std::size_t found = 0;
    for (std::size_t row = 0; row < queries.size(); ++row) {
      const std::array<std::size_t, 2> offsets{0, ahead};
      const Neighbours answers = index.search(
          queries.slice(row, 1), {.exclude = {nearest.ids_of(row).first(ahead), offsets}});
      for (const Id id : nearest.ids_of(row).subspan(ahead, 10))
        found += std::ranges::count(answers.ids, id);
    }
    EXPECT_GE(found, 10 * queries.size() * 93 / 100) << ahead;
  }

  const Rows few = articles(40, 3);
  std::vector<Id> gone = exact_search(base, few, 70).ids;
  std::ranges::sort(gone);
  gone.erase(std::unique(gone.begin(), gone.end()), gone.end());
  index.remove(gone);
  ASSERT_TRUE(has_cells(index));
  Model model(Metric::kCosine, base);
  model.remove(gone);
  EXPECT_GE(model.recall(index, few, {.recall = 0.9}), 0.88);
}

TEST(CellUpkeepTest, FollowsEveryWriteWhileOthersSearch) {
  const Rows base = articles(kClustered + 4000, 1);
  const Rows queries = articles(50, 3);
  Index index = build(base.slice(0, kClustered + 3000), {}, {.index = kQuickToBuild});
  Model model(Metric::kCosine, base);
  std::atomic<bool> done = false;
  std::thread reader([&] {
    while (!done) {
      EXPECT_EQ(std::ranges::count(index.search(queries, {.ef = 20}, kOneThread).ids, kNoId), 0);
      EXPECT_EQ(std::ranges::count(one_at_a_time(index, queries).ids, kNoId), 0);
    }
  });
  for (std::size_t row = kClustered + 3000; row < kClustered + 3100; ++row)
    index.add(base.slice(row, 1));
  index.add(base.slice(kClustered + 3100, 900));
  expect_whole_cells(index);

  // The sweep is done in slices, between writes that replace vectors.
  for (Id first = 0; first < 1500; first += 20) {
    index.remove(id_range(first, first + 20));
    index.add(base.slice(first + 5000, 1), id_range(first + 5000, first + 5001));
  }
  expect_whole_cells(index);
  index.remove(id_range(1500, 3500));
  model.remove(id_range(0, 3500));
  index.compact();
  done = true;
  reader.join();
  EXPECT_LT(Engine::of(index).pin()->slots->extent(), 18'000U);
  expect_whole_cells(index);
  expect_whole_cells(loaded(saved(index)));
  EXPECT_GE(model.recall(index, queries, {.ef = 100}), 0.97);

  index.remove(id_range(3500, 18'000));
  EXPECT_EQ(Engine::of(index).pin()->cells, nullptr);
}

TEST(CellUpkeepTest, SingleWritesBringTheFirstCellsAndNoVectorIsLeftOut) {
  const Rows base = articles(kClustered + 3000, 1);
  Index index = build(base.slice(0, 15'500), articles(300, 2), {.index = kQuickToBuild});
  ASSERT_FALSE(has_cells(index));
  std::size_t row = 15'500;
  for (; row < base.size() && stages_of(index, base.slice(0, 1)).front() != "cells"; ++row)
    index.add(base.slice(row, 1));
  ASSERT_LT(row, base.size());
  expect_whole_cells(index);

  // Nearly every cell is replaced by now, so the next calibration frees their first memory.
  index.add(base.slice(row, 1000));
  const std::size_t changed = Engine::of(index).pin()->cells->memory_bytes();
  const Index copy = loaded(saved(index));
  EXPECT_LT(changed, Engine::of(copy).pin()->cells->memory_bytes() * 11 / 10);
}

TEST(CellUpkeepTest, CellsThatAnInterruptedAddLeftShortAreNotUsed) {
  const Rows base = articles(kClustered + 4000, 1);
  Index index = build(base.slice(0, kClustered), articles(300, 2), {.index = kQuickToBuild});
  index.remove(id_range(0, 800));  // too few to be swept
  const Progress stop = [](std::string_view stage, std::size_t done, std::size_t all) {
    if (stage == "linking" && 8 * done > all) throw std::runtime_error("stopped");
  };
  EXPECT_THROW(index.add(base.slice(kClustered, 4000), {}, {1, stop}), std::runtime_error);
  ASSERT_THAT(index.size() + 800 - kClustered,
              testing::AllOf(testing::Gt(300U), testing::Lt(4000U)));
  EXPECT_FALSE(has_cells(index));
  index.compact();
  expect_whole_cells(index);
}

TEST(CellFileTest, ImpossibleCellsAreRefusedAndAnIndexWithoutThemStillOpens) {
  const Rows base = articles(kClustered, 1);
  const Rows queries = articles(50, 3);
  const Sections whole = sections_of(saved(build(base, {}, {.index = kQuickToBuild})));
  ASSERT_EQ(std::ranges::count(whole, section::kCellFacts, &Section::name), 1);
  const auto with_tail = [&](Tag name, std::size_t bytes) {
    Sections sections = whole;
    std::ranges::fill(std::span(payload_of(sections, name)).last(bytes), std::byte{0xff});
    return with_checksums(sections);
  };
  EXPECT_THAT([&] { loaded(with_tail(section::kCellBlocks, 4)); },
              throws<FormatError>("names no vector"));
  EXPECT_THAT([&] { loaded(with_tail(section::kCellCentres, 4)); },
              throws<FormatError>("out of range"));
  EXPECT_THROW(loaded(with_tail(section::kCellSizes, 4)), FormatError);

  Sections without = whole;
  std::erase_if(without,
                [](const Section& section) { return section.name == section::kCellFacts; });
  const Index plain = loaded(with_checksums(without));
  EXPECT_FALSE(has_cells(plain));
  EXPECT_GE(Model(Metric::kCosine, base).recall(plain, queries, {}), 0.93);
}

TEST(CellSearchTest, AWildQueryGetsAFullAnswer) {
  const Rows base = articles(kClustered, 1);
  const Index index = build(base, {}, {.metric = Metric::kL2, .index = kQuickToBuild});
  ASSERT_TRUE(has_cells(index));
  for (const float factor : {0.0F, 1e-30F, 1e15F, 1e36F}) {
    Rows queries = articles(3, 3);
    for (float& value : queries.values) value *= factor;
    EXPECT_EQ(std::ranges::count(index.search(queries, {.ef = 20}).ids, kNoId), 0) << factor;
  }
}

// With no clusters, a blend's results are fainter than a stored vector's, and yet easier to find.
TEST(CellDoubtTest, StepsCountWhereFaintnessForetellsNoMissesAndTheRecallHolds) {
  const auto worth = [](float faintness_of_hard) {
    const Course easy{.steps = {{0, 1, 1}}};
    const Course hard{
        .steps = {{0, 0.1F, 0}, {0, 0.2F, 0}, {0, 0.5F, faintness_of_hard}, {0, 1, 0}}};
    return worth_of_faintness(std::array{easy, hard, easy, hard});
  };
  EXPECT_NEAR(worth(3), 1, 1e-6);
  EXPECT_NEAR(worth(0), -1, 1e-6);

  const Rows rows = with_falling_spectrum(16'500, 200, 1);
  const Index index =
      loaded(saved(build(rows, {}, {.index = {.ef_construction = 30}}, kOneThread)));
  EXPECT_LT(Engine::of(index).pin()->calibration->usual_contrasts[0], 0);
  EXPECT_GE(Model(Metric::kCosine, rows)
                .recall(index, with_falling_spectrum(100, 200, 2), {.recall = 0.9}),
            0.88);
}

}  // namespace
}  // namespace vecmend::test
