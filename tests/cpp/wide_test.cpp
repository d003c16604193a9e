#include <cmath>

#include "index/engine.h"
#include "support.h"

namespace vecmend::test {
namespace {

const CodecParameters& codec_of(const Index& index) {
  return Engine::of(index).pin()->space.codes->codec().parameters();
}

TEST(WideTest, CodesHaveOnlyTheLeadingAxesAndDeliverTheRecall) {
  constexpr std::size_t kWide = 2000;
  const Rows rows = with_falling_spectrum(2400, kWide, 1);
  const Index index = build(rows, {}, {.index = {.ef_construction = 20}});
  EXPECT_LE(codec_of(index).axes(), 704U);
  EXPECT_EQ(codec_of(index).projection.size(), codec_of(index).axes() * kWide);
  const Rows queries = with_falling_spectrum(40, kWide, 2);
  EXPECT_GE(Model(Metric::kCosine, rows).recall(loaded(saved(index)), queries, {.recall = 0.99}),
            0.97);
}

TEST(WideTest, AFlatSpectrumGetsAByteForEachDimension) {
  const Rows rows = gaussian(2400, 1600, 1);
  const Index index = build(rows, {}, {.index = {.ef_construction = 10}});
  EXPECT_EQ(codec_of(index).byte_axes, rows.dim);
  EXPECT_TRUE(codec_of(index).encoder.empty());
}

// Halfway between two vectors, the near copies of both all but tie. Those of one share an error,
// which says nothing of the other's.
TEST(WideTest, NearCopiesDoNotHideTheNoiseOfTheirCodesFromTheRerank) {
  const Rows originals = with_falling_spectrum(250, 400, 1);
  Rows rows = near_copies(originals, 12, 2e-5F, 2);
  rows.append(with_falling_spectrum(3000, rows.dim, 3).values);
  Rows queries{rows.dim};
  for (std::size_t row = 0; row < 200; row += 2) {
    for (std::size_t i = 0; i < rows.dim; ++i)
      queries.values.push_back((originals[row][i] + originals[row + 1][i]) / 2);
  }
  const Index index = build(rows, {}, {.metric = Metric::kL2}, kOneThread);
  ASSERT_LT(codec_of(index).axes(), rows.dim);
  EXPECT_GE(Model(Metric::kL2, rows).recall(queries, index.search(queries, {.ef = 400})), 0.97);
}

}  // namespace
}  // namespace vecmend::test
