// Quantized storage is judged against the vectors that were given, and not those that it keeps.

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>

#include "storage/arithmetic.h"
#include "storage/scalar_quantizer.h"
#include "support.h"

namespace vecmend::test {
namespace {

const IndexOptions kQuantized{.storage = Storage::kQuantized};
/// How near a distance is to the true one.
constexpr double kDistanceTolerance = 0.5;

std::vector<float> rounded(const ScalarQuantizer& quantizer, std::span<const float> vector) {
  std::vector<std::byte> row(quantizer.row_bytes());
  std::vector<float> values(vector.size());
  quantizer.encode(vector.data(), row.data());
  EXPECT_TRUE(quantizer.is_sound(row.data()));
  quantizer.decode(row.data(), values.data());
  return values;
}

TEST(ScalarQuantizerTest, EveryValueIsWithinHalfAStepAndWideningChangesNone) {
  for (const std::size_t dim : {1, 63, 64, 65, 200}) {
    const Rows rows = gaussian(2, dim, dim);
    const ScalarQuantizer widest(Metric::kL2, rows[1], ScalarQuantizer::kMostBits);
    for (std::size_t bits = ScalarQuantizer::kFewestBits; bits <= widest.bits(); ++bits) {
      const ScalarQuantizer quantizer(Metric::kL2, rows[1], bits);
      const std::vector<float> values = rounded(quantizer, rows[0]);
      float farthest = 0;
      for (std::size_t i = 0; i < dim; ++i)
        farthest = std::max(farthest, std::fabs(rows[0][i] - rows[1][i]));
      for (std::size_t i = 0; i < dim; ++i)
        ASSERT_NEAR(values[i], rows[0][i], farthest / static_cast<float>((1 << bits) - 3) + 1e-6F);

      std::vector<std::byte> narrow(quantizer.row_bytes());
      std::vector<std::byte> wide(widest.row_bytes());
      quantizer.encode(rows[0].data(), narrow.data());
      widest.widen(quantizer, narrow.data(), wide.data());
      std::vector<float> again(dim);
      widest.decode(wide.data(), again.data());
      ASSERT_EQ(again, values);
    }
  }
}

TEST(ScalarQuantizerTest, ExtremesStayFiniteAndLengthsAreKept) {
  constexpr float kMost = std::numeric_limits<float>::max();
  for (const Metric metric : {Metric::kL2, Metric::kInnerProduct}) {
    for (const float mean : {0.0F, 1.0F, -kMost}) {
      const ScalarQuantizer quantizer(metric, std::vector(70, mean), 7);
      for (const float size : {0.0F, 1e-44F, 1e-20F, 1e20F, kMost}) {
        std::vector<float> vector(70, size);
        vector[3] = -size;
        EXPECT_TRUE(std::isfinite(max_magnitude(rounded(quantizer, vector))))
            << mean << ' ' << size;
      }
    }
  }
  Rows rows = gaussian(2, 100, 1);
  const ScalarQuantizer quantizer(Metric::kCosine, gaussian(1, 100, 2).values, 7);
  normalise(rows[0]);
  std::vector<float> values = rounded(quantizer, rows[0]);
  EXPECT_NEAR(normalise(values), 1, 1e-6);
  EXPECT_EQ(max_magnitude(rounded(quantizer, std::vector(100, 0.0F))), 0);
}

class QuantizedTest : public testing::TestWithParam<Metric> {};

TEST_P(QuantizedTest, DeliversTheRecallAgainstTheTrueVectorsInLessMemory) {
  const Rows rows = sentences(5000, 1);
  const Model model(GetParam(), rows);
  const Index index =
      build(rows, sentences(400, 2), {.metric = GetParam(), .index = kQuantized}, kOneThread);
  EXPECT_THAT(index.stats().value_bits, testing::AllOf(testing::Ge(7U), testing::Le(10U)));
  EXPECT_LT(index.stats().memory_bytes, rows.values.size() * sizeof(float) * 9 / 10);
  for (const Rows& queries : {sentences(120, 3), gaussian(60, rows.dim, 4)}) {
    for (const auto& [k, recall] : {std::pair(10U, 0.95), {10U, 0.99}, {100U, 0.99}}) {
      const Neighbours found = one_at_a_time(index, queries, {.k = k, .recall = recall});
      EXPECT_GE(model.recall(queries, found, kDistanceTolerance), recall - 0.02) << k;
    }
  }
}

INSTANTIATE_TEST_SUITE_P(Metrics, QuantizedTest, kAllMetrics, metric_name);

TEST(QuantizedStorageTest, NearCopiesGetTheBitsThatTellThemApart) {
  const Rows rows = near_copies(clustered(150, 96, 1), 20, 0.005F, 2);
  const Rows queries = near_copies(clustered(100, 96, 1), 1, 0.005F, 3);
  const Index index = build(rows, {}, {.metric = Metric::kL2, .index = kQuantized}, kOneThread);
  EXPECT_THAT(index.stats().value_bits, testing::AllOf(testing::Ge(11U), testing::Le(16U)));
  EXPECT_GE(Model(Metric::kL2, rows).recall(queries, index.search(queries, {.recall = 0.99}), 1e-2),
            0.97);
}

TEST(QuantizedStorageTest, ALargeAddOfNearCopiesGetsMoreBitsThoughALogAloneDoesNot) {
  Index index =
      build(clustered(3000, 96, 1), {}, {.metric = Metric::kL2, .index = kQuantized}, kOneThread);
  const std::size_t bits = index.stats().value_bits;
  index.repair(foreign(400, 96, 2), {}, kOneThread);
  EXPECT_EQ(index.stats().value_bits, bits);
  index.add(near_copies(clustered(25, 96, 3), 20, 0.005F, 4), {}, kOneThread);
  EXPECT_GE(index.stats().value_bits, bits + 3);
}

TEST(QuantizedStorageTest, QueriesMayWeighTheSmallDimensionsOfAnInnerProduct) {
  Rows rows = gaussian(3000, 96, 1);
  Rows queries = gaussian(100, 96, 2);
  for (std::size_t i = 0; i < rows.values.size(); i += 8) rows.values[i] *= 30;
  for (std::size_t i = 0; i < queries.values.size(); i += 8) queries.values[i] /= 30;
  const Index index =
      build(rows, {}, {.metric = Metric::kInnerProduct, .index = kQuantized}, kOneThread);
  EXPECT_LE(index.stats().value_bits, 16U);
  const Neighbours found = index.search(queries, {.recall = 0.99});
  EXPECT_GE(Model(Metric::kInnerProduct, rows).recall(queries, found, kDistanceTolerance), 0.96);
}

TEST(QuantizedStorageTest, FloatsAreKeptWhereNoQuantizerWouldDo) {
  for (const Rows& rows : {gaussian(1200, 8, 1), near_copies(clustered(60, 96, 1), 20, 1e-6F, 2)}) {
    const Index index = build(rows, {}, {.metric = Metric::kL2, .index = kQuantized}, kOneThread);
    EXPECT_EQ(index.stats().value_bits, 32U);
    EXPECT_EQ(index.get(index.ids()), rows.values);
  }
}

TEST(QuantizedStorageTest, NoVectorIsEverRoundedAgain) {
  constexpr std::size_t kWidth = 96;
  Index index(kWidth, Metric::kCosine, kQuantized);
  Model model(Metric::kCosine);
  const auto add = [&](const Rows& rows, std::size_t at_once) {
    for (std::size_t first = 0; first < rows.size(); first += at_once) {
      const Rows some = rows.slice(first, at_once);
      model.add(some, index.add(some, {}, kOneThread));
    }
  };
  add(clustered(900, kWidth, 1), 900);
  EXPECT_EQ(index.stats().value_bits, 32U);
  add(clustered(600, kWidth, 2), 1);  // which rounds them in slices
  const std::size_t bits = index.stats().value_bits;
  ASSERT_LT(bits, 12U);
  const std::vector<Id> early = id_range(0, 1000);
  const std::vector<float> kept = index.get(early);

  const Rows drifted = near_copies(foreign(100, kWidth, 3), 20, 0.02F, 4);
  add(drifted, 2000);
  EXPECT_GT(index.stats().value_bits, bits);
  index.repair(foreign(300, kWidth, 5), {}, kOneThread);
  index.remove(id_range(1000, 1500), kOneThread);
  model.remove(id_range(1000, 1500));
  index.compact(kOneThread);
  const Folder folder;
  index.save(folder / "index.vmi");
  const Rows queries = near_copies(foreign(100, kWidth, 3), 1, 0.02F, 6);
  for (const Index& copy :
       std::array{load(folder / "index.vmi", {.mmap = true}), loaded(saved(index)),
                  convert(index, Storage::kQuantized), convert(index, Storage::kFloat32)}) {
    EXPECT_TRUE(copy.get(early) == kept);
    EXPECT_GE(model.recall(queries, copy.search(queries, {.recall = 0.99}), 1e-2), 0.97);
    EXPECT_EQ(copy.verify().unreachable, 0U);
  }
}

TEST(QuantizedStorageTest, ConvertingRoundsTheVectorsAndShortensTheRowsOfEdges) {
  const Rows rows = sentences(3000, 1);
  const Index floats = build(rows, sentences(300, 2), {}, kOneThread);
  const Index index = convert(floats, Storage::kQuantized, {}, kOneThread);
  EXPECT_EQ(index.options().degree, 16U);
  EXPECT_EQ(index.options().max_extra_edges, 7U);
  EXPECT_LT(index.stats().memory_bytes, floats.stats().memory_bytes * 6 / 10);
  EXPECT_GT(index.stats().extra_edges, 0U);
  EXPECT_EQ(index.verify().unreachable, 0U);
  const Rows queries = sentences(100, 3);
  EXPECT_GE(Model(Metric::kCosine, rows).recall(queries, one_at_a_time(index, queries), 1e-2),
            0.93);
}

}  // namespace
}  // namespace vecmend::test
