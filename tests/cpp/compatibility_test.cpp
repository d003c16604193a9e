// Files saved by earlier releases. tests/data/README.md says how they were made; never make them
// again.

#include "index/engine.h"
#include "support.h"
#include "vecmend/hnswlib.h"

namespace vecmend::test {
namespace {

constexpr std::size_t kSavedDim = 20;

/// Whole numbers, so that they are the same on every platform. Ids 1,020 and up repeat the first
/// few.
Rows saved_vectors() {
  Rows rows{kSavedDim};
  for (std::uint64_t i = 0; i < 1030 * kSavedDim; ++i) {
    rows.values.push_back(static_cast<float>(mix_bits(i % (1020 * kSavedDim) + 1) % 64));
  }
  return rows;
}

Rows queries_like_the_log() {
  Rows rows = saved_vectors().slice(0, 200);
  for (std::size_t i = 0; i < rows.values.size(); ++i) rows.values[i] += i % 2 == 0 ? 90 : -50;
  return rows;
}

void expect_opens_whole(const std::filesystem::path& path) {
  const Rows vectors = saved_vectors();
  Model model(Metric::kL2, vectors);
  model.remove(id_range(100, 173));
  for (const bool mmap : {false, true}) {
    Index index = load(path, {mmap});
    ASSERT_EQ(index.ids(), model.ids());
    for (const Id id : model.ids()) ASSERT_EQ(index.get({&id, 1}), model.at(id));
    EXPECT_EQ(index.metric(), Metric::kL2);
    EXPECT_EQ(index.options().storage, Storage::kFloat16);
    EXPECT_EQ(index.options().degree, 8U);
    EXPECT_EQ(index.options().log_capacity, 190U);
    EXPECT_EQ(hnswlib::marked_ids(index), id_range(172, 173));
    const Stats stats = index.stats();
    EXPECT_EQ(std::tuple(stats.removed, stats.logged_queries, stats.code_bytes),
              std::tuple(3U, 190U, 64U));
    EXPECT_EQ(std::tuple(stats.copies, stats.base_edges, stats.extra_edges),
              std::tuple(10U, 5701U, 645U));
    EXPECT_EQ(stats.calibration, "queries");
    EXPECT_EQ(index.verify().unreachable, 0U);
    EXPECT_GE(model.recall(index, queries_like_the_log(), {.recall = 0.99}), 0.98);
    EXPECT_GE(model.recall(index, vectors.slice(0, 50), {.ef = 150}), 0.95);
    EXPECT_EQ(index.refresh(1).queries, 190U);
    EXPECT_EQ(index.add(vectors.slice(0, 1)), id_range(1030, 1031));
  }
}

TEST(CompatibilityTest, VersionOneOpensWhole) {
  expect_opens_whole(VECMEND_TEST_DATA "/version-1.vmi");
}

TEST(CompatibilityTest, VersionTwoOpensWhole) {
  expect_opens_whole(VECMEND_TEST_DATA "/version-2.vmi");
}

/// Whole numbers again. Row i is near the centre of topic i % 600.
Rows topical(std::uint64_t first, std::uint64_t count) {
  Rows rows{240};
  for (std::uint64_t row = first; row < first + count; ++row) {
    for (std::uint64_t i = 1; i <= rows.dim; ++i) {
      rows.values.push_back(static_cast<float>(mix_bits(row % 600 * rows.dim + i) % 32 +
                                               mix_bits((row + 600) * rows.dim + i) % 32));
    }
  }
  return rows;
}

/// The same, of uneven lengths.
Rows factors(std::uint64_t first, std::uint64_t count) {
  Rows rows{kSavedDim};
  for (std::uint64_t row = first; row < first + count; ++row) {
    for (std::uint64_t i = 1; i <= rows.dim; ++i)
      rows.values.push_back(static_cast<float>(mix_bits(row * rows.dim + i) % 32 * (1 + row % 7)));
  }
  return rows;
}

void expect_holds(const Index& index, const Model& model, const Rows& queries) {
  ASSERT_EQ(index.ids(), model.ids());
  for (const Id id : model.ids()) ASSERT_EQ(index.get({&id, 1}), model.at(id));
  EXPECT_GE(model.recall(index, queries, {.recall = 0.99}), 0.97);
  EXPECT_GE(model.recall(index, queries, {.ef = 30}), 0.97);
}

TEST(CompatibilityTest, CellsAndSketchesOfVersionTwoAreReadAndUsed) {
  Model model(Metric::kL2, topical(0, 16'200));
  std::vector<Id> gone = model.ids();
  std::erase_if(gone, [](Id id) { return id % 600 < 40; });
  model.remove(gone);
  const Index opened = load(VECMEND_TEST_DATA "/version-2-cells.vmi");
  const Index again = loaded(saved(opened));
  for (const Index* index : {&opened, &again}) {
    EXPECT_TRUE(Engine::of(*index).pin()->has_complete_cells());
    EXPECT_EQ(Engine::of(*index).pin()->space.codes->sketch(0).size(), kCacheLine);
    EXPECT_EQ(stages_of(*index, topical(30'000, 1), {.ef = 30}).front(), "cells");
    expect_holds(*index, model, topical(30'000, 40));
  }
}

TEST(CompatibilityTest, ShortlistsOfVersionTwoAreReadAndUsed) {
  const Model model(Metric::kInnerProduct, factors(0, 1500));
  const Index opened = load(VECMEND_TEST_DATA "/version-2-shortlists.vmi");
  const Index again = loaded(saved(opened));
  for (const Index* index : {&opened, &again}) {
    EXPECT_THAT(Engine::of(*index).pin()->popular_nodes().lists,
                testing::AllOf(testing::SizeIs(3), testing::Each(testing::SizeIs(482))));
    EXPECT_EQ(stages_of(*index, factors(30'000, 1)).front(), "shortlist");
    expect_holds(*index, model, factors(30'000, 100));
  }
}

TEST(CompatibilityTest, QuantizedVectorsOfVersionTwoAreRead) {
  Rows rows{70};
  for (std::uint64_t i = 0; i < 1000 * rows.dim; ++i)
    rows.values.push_back(static_cast<float>(mix_bits(i + 1) % 64));
  const Index index = load(VECMEND_TEST_DATA "/version-2-quantized.vmi");
  EXPECT_EQ(index.stats().value_bits, 8U);
  EXPECT_THAT(index.get(id_range(0, 1000)),
              testing::Pointwise(testing::FloatNear(0.3F), rows.values));
  EXPECT_EQ(index.search(rows.slice(0, 50), {.k = 1}).ids, id_range(0, 50));
}

TEST(CompatibilityTest, VersionOneIsSavedAgainWithNothingLost) {
  const std::string old = read_file(VECMEND_TEST_DATA "/version-1.vmi");
  const Index index = loaded(old);
  const Index again = loaded(saved(index));
  EXPECT_EQ(again.get(again.ids()), index.get(index.ids()));
  EXPECT_EQ(again.search(queries_like_the_log()).ids, index.search(queries_like_the_log()).ids);
  EXPECT_TRUE(saved(again) == saved(index));
  for (std::size_t size = 48; size < old.size(); size += size < 2000 ? 64 : 64 * 97) {
    ASSERT_THAT([&] { loaded(old.substr(0, size)); }, throws<FormatError>("cut short")) << size;
  }
  EXPECT_THAT([&] { loaded(old + "x"); }, throws<FormatError>("1 stray bytes"));
}

}  // namespace
}  // namespace vecmend::test
