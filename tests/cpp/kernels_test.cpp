#include "kernels/kernels.h"

#include <algorithm>
#include <array>
#include <bit>
#include <cmath>
#include <cstdlib>
#include <cstring>
#include <limits>

#include "kernels/half.h"
#include "storage/codec.h"
#include "support.h"

namespace vecmend {

#ifdef VECMEND_EMULATE_AVX512
extern const Kernels kEmulatedAvx512Kernels;
#endif

namespace test {
namespace {

std::vector<const Kernels*> testable_kernels() {
  std::vector<const Kernels*> all;
  while (const Kernels* next = supported_kernels(all.size())) all.push_back(next);
#ifdef VECMEND_EMULATE_AVX512
  if (all.front() == &kAvx2Kernels || all.front() == &kAvx512Kernels)
    all.push_back(&kEmulatedAvx512Kernels);
#endif
  return all;
}

template <class T>
std::vector<T> random_integers(std::size_t count, int low, int high, Random& random) {
  std::vector<T> values(count);
  // Half are extremes, which is where saturating instructions go wrong.
  for (T& value : values) {
    const int any = low + static_cast<int>(random.below(high - low + 1));
    value = static_cast<T>(random.chance(0.5) ? any : random.chance(0.9) ? high : low);
  }
  return values;
}

// The runs under emulation say which kernels their CPU should get.
TEST(DispatchTest, ChoosesTheBestKernelsThatTheCpuHas) {
  const char* expected = std::getenv("VECMEND_TEST_EXPECTS");  // NOLINT(concurrency-mt-unsafe)
  EXPECT_STREQ(kernels().name, expected != nullptr ? expected : supported_kernels(0)->name);
}

class KernelsTest : public testing::TestWithParam<const Kernels*> {};

TEST_P(KernelsTest, FloatDistancesMatchDoublePrecision) {
  for (const std::size_t dim : {1, 2, 3, 7, 8, 15, 16, 17, 31, 33, 64, 100, 513, 16384}) {
    const Rows a = gaussian(7, dim, dim);
    const Rows b = gaussian(8, dim, dim + 1);
    std::vector<float> dots(56);
    std::vector<float> squares(56);
    GetParam()->dot_block(a.values.data(), 7, b.values.data(), 8, dim, dots.data());
    GetParam()->squared_l2_block(a.values.data(), 7, b.values.data(), 8, dim, squares.data());
    const double tolerance = 1e-5 * static_cast<double>(dim);
    for (std::size_t cell = 0; cell < 56; ++cell) {
      const double dot = 1 - reference_distance(Metric::kInnerProduct, a[cell / 8], b[cell % 8]);
      const double square = reference_distance(Metric::kL2, a[cell / 8], b[cell % 8]);
      EXPECT_NEAR(dots[cell], dot, tolerance);
      EXPECT_NEAR(squares[cell], square, tolerance);
      EXPECT_NEAR(GetParam()->dot(a[cell / 8].data(), b[cell % 8].data(), dim), dot, tolerance);
      EXPECT_NEAR(GetParam()->squared_l2(a[cell / 8].data(), b[cell % 8].data(), dim), square,
                  tolerance);
    }
  }
}

TEST_P(KernelsTest, UnpacksLevelsOfEveryWidthAsThePortableKernelDoes) {
  Random random(3);
  constexpr std::size_t kCount = 3 * kLevelBlock;
  for (std::size_t bits = 7; bits <= 16; ++bits) {
    const auto levels =
        random_integers<int>(kCount, -(1 << (bits - 1)), (1 << (bits - 1)) - 1, random);
    const auto steps = random_integers<std::uint8_t>(3, 1, 255, random);
    const auto means = random_integers<float>(kCount, -9, 9, random);
    std::vector<std::uint8_t> bytes(kCount * bits / 8 + 9);
    for (std::size_t bit = 0; bit < kCount * bits; ++bit)
      bytes[bit / 8] |= ((levels[bit / bits] >> (bit % bits)) & 1) << (bit % 8);
    std::vector<float> values(kCount);
    std::vector<float> portable(kCount);
    // Neither scale rounds a product, though the second makes some overflow.
    for (const float scale : {0x1p110F, 0.5F}) {
      const PackedLevels packed{bytes.data(), bits, steps.data(), scale, means.data(), 2};
      GetParam()->unpack_levels(packed, 3, values.data());
      kPortableKernels.unpack_levels(packed, 3, portable.data());
      ASSERT_EQ(values, portable) << bits;
    }
    for (std::size_t i = 0; i < kCount; ++i)
      ASSERT_EQ(values[i],
                static_cast<float>(levels[i] * steps[i / kLevelBlock]) / 2 + 2 * means[i]);
  }
}

// Small whole numbers add up exactly, and often tie.
TEST_P(KernelsTest, ChoosesTheFirstOfTheBestColumns) {
  Random random(9);
  for (std::size_t columns = kColumnStep; columns <= kMostColumns; columns += kColumnStep) {
    for (std::size_t dim = 1; dim <= 53; ++dim) {
      const auto matrix = random_integers<float>(dim * columns, -3, 3, random);
      const auto vector = random_integers<float>(dim, -3, 3, random);
      std::vector<float> dots(columns);
      std::vector<float> squares(columns);
      for (std::size_t cell = 0; cell < matrix.size(); ++cell) {
        const float value = vector[cell / columns];
        dots[cell % columns] += matrix[cell] * value;
        squares[cell % columns] += (matrix[cell] - value) * (matrix[cell] - value);
      }
      EXPECT_EQ(GetParam()->greatest_dot(matrix.data(), columns, vector.data(), dim),
                std::ranges::max_element(dots) - dots.begin());
      EXPECT_EQ(GetParam()->least_squared_l2(matrix.data(), columns, vector.data(), dim),
                std::ranges::min_element(squares) - squares.begin());
    }
  }
}

// Calibration counts an answer that ties with the truth, whichever of the two measured each.
TEST_P(KernelsTest, ManyPairsAreExactlyWhatOneIs) {
  for (std::size_t dim = 1; dim < 330; ++dim) {
    const Rows rows = gaussian(6, dim, dim);
    std::array<const float*, 2 * kRowsSideBySide + 3> others{};
    for (std::size_t i = 0; i < others.size(); ++i) others[i] = rows[1 + 3 * i % 5].data();
    std::array<float, others.size()> dots{};
    std::array<float, others.size()> squares{};
    GetParam()->dots(rows[0].data(), others.data(), others.size(), dim, dots.data());
    GetParam()->squared_l2s(rows[0].data(), others.data(), others.size(), dim, squares.data());
    for (std::size_t i = 0; i < others.size(); ++i) {
      ASSERT_EQ(dots[i], GetParam()->dot(rows[0].data(), others[i], dim)) << dim;
      ASSERT_EQ(squares[i], GetParam()->squared_l2(rows[0].data(), others[i], dim)) << dim;
    }
  }
}

TEST_P(KernelsTest, BitScoresFollowTheirDefinition) {
  Random random(8);
  constexpr std::size_t kBlocks = 9;
  for (const std::size_t axes : {64, 192, 256, 1536}) {
    const std::size_t bytes = axes / 8 * kBitBlock;
    const auto tables = random_integers<std::uint8_t>(2 * bytes, 0, kBitTableLimit, random);
    const Rows numbers = gaussian(kBlocks + 1, kBitBlock, axes);
    std::vector<std::vector<std::uint8_t>> blocks;
    std::vector<const std::uint8_t*> starts;
    std::vector<float> expected;
    const BitQuery query{tables.data(), axes, -0.25F, 3};
    for (std::size_t i = 0; i < kBlocks; ++i) {
      auto& block =
          blocks.emplace_back(random_integers<std::uint8_t>(bytes + 4 * kBitBlock, 0, 255, random));
      starts.push_back(block.data());
      for (std::size_t entry = 0; entry < kBitBlock; ++entry) {
        const float scale = static_cast<float>(entry + 1) / 8;
        const std::uint32_t word = (std::bit_cast<std::uint32_t>(numbers[i][entry]) & 0xffff0000) |
                                   std::bit_cast<std::uint32_t>(scale) >> 16;
        std::memcpy(&block[bytes + 4 * entry], &word, sizeof word);
        int sum = 0;
        for (std::size_t row = 0; row < bytes; row += kBitBlock) {
          const std::uint8_t both = block[row + 2 * (entry % 8) + entry / 8];
          sum += tables[row + both % 16] + tables[bytes + row + both / 16];
        }
        expected.push_back(numbers[kBlocks][i] + std::bit_cast<float>(word) +
                           scale * (query.offset + query.scale * static_cast<float>(sum)));
      }
    }
    std::vector<float> costs(expected.size());
    GetParam()->score_bits(starts.data(), numbers[kBlocks].data(), kBlocks, query, costs.data());
    EXPECT_THAT(costs, testing::Pointwise(testing::FloatNear(0.01F), expected));
  }
}

TEST_P(KernelsTest, WordsFollowTheirDefinition) {
  Random random(9);
  for (const CodeLayout layout :
       {CodeLayout{64, 64, 64}, CodeLayout{0, 0, 128}, CodeLayout{128, 128, 320}}) {
    const std::size_t count = 2 * layout.stride - layout.nibble_offset;
    const auto steps = random_integers<float>(count, 0, 3, random);
    std::array<std::vector<std::int16_t>, 2> words;
    for (std::vector<std::int16_t>& row : words) {
      const auto code = random_integers<std::uint8_t>(layout.stride, 0, 255, random);
      row.resize(count);
      GetParam()->unpack_words(layout, code.data(), steps.data(), 2, row.data());
      for (std::size_t i = 0; i < layout.nibble_offset; ++i)
        ASSERT_EQ(row[i], static_cast<std::int8_t>(code[i]) * steps[i] * 2);
      for (std::size_t i = 0, first = layout.nibble_offset; first + i < count; ++i) {
        const int level = (code[first + i / 128 * 64 + i % 64] >> (i % 128 < 64 ? 0 : 4)) & 15;
        ASSERT_EQ(row[first + i], (level - 7.5) * steps[first + i] * 2);
      }
    }
    double squares = 0;
    for (std::size_t i = 0; i < count; ++i) squares += std::pow(words[0][i] - words[1][i], 2);
    EXPECT_NEAR(GetParam()->squared_l2_words(words[0].data(), words[1].data(), count), squares,
                1e-6 * squares);
  }
}

TEST_P(KernelsTest, EveryFiniteHalfSurvivesTheRoundTrip) {
  std::vector<std::uint16_t> halves;
  for (unsigned bits = 1; bits < 0x10000; ++bits) {
    if ((bits & 0x7c00) != 0x7c00) halves.push_back(static_cast<std::uint16_t>(bits));
  }
  std::vector<float> widened(halves.size());
  GetParam()->widen_halves(halves.data(), halves.size(), widened.data());
  for (std::size_t i = 0; i < halves.size(); ++i) ASSERT_EQ(narrow_to_half(widened[i]), halves[i]);
  EXPECT_EQ(widened[0x3c00 - 1], 1.0F);
}

TEST_P(KernelsTest, ProjectionIsExact) {
  Random random(1);
  for (const std::size_t columns : {32, 96, 512}) {
    const auto matrix = random_integers<std::int8_t>(12 * columns, -127, 127, random);
    const auto vector = random_integers<std::int16_t>(columns, -32767, 32767, random);
    std::vector<std::int32_t> out(12);
    GetParam()->project(matrix.data(), 12, columns, vector.data(), out.data());
    for (std::size_t row = 0; row < 12; ++row) {
      std::int64_t sum = 0;
      for (std::size_t i = 0; i < columns; ++i)
        sum += std::int64_t{matrix[row * columns + i]} * vector[i];
      EXPECT_EQ(out[row], sum);
    }
  }
}

TEST_P(KernelsTest, CodeScoresFollowTheirDefinition) {
  Random random(2);
  const std::vector<std::pair<std::size_t, std::size_t>> sizes{{1, 0},     {30, 0},  {52, 128},
                                                               {116, 384}, {700, 0}, {52, 1000}};
  for (const auto& [byte_axes, nibble_axes] : sizes) {
    const CodeLayout layout = Codec::layout_for(byte_axes, nibble_axes);
    auto codes = random_integers<std::uint8_t>(std::size_t{20} * layout.stride, 0, 255, random);
    auto wide = random_integers<std::int16_t>(byte_axes, -9000, 9000, random);
    auto narrow = random_integers<std::int8_t>(nibble_axes, -127, 127, random);
    wide.resize(layout.nibble_offset);
    narrow.resize(2 * std::size_t{layout.stride - layout.nibble_offset});
    const CodeQuery query{wide.data(), narrow.data(), 300, -12345, 0.5F, 1};
    const CodeTrailer trailer{0.25F, {1e9F, 7}};
    for (std::size_t node = 0; node < 20; ++node) {
      std::memcpy(&codes[node * layout.stride + layout.nibble_offset - sizeof trailer], &trailer,
                  sizeof trailer);
    }
    for (const std::size_t count : {0, 1, 3, 4, 5, 19}) {
      const auto nodes = random_integers<std::uint32_t>(count, 0, 19, random);
      std::vector<float> costs(round_up(count, 4));
      std::vector<float> scales = costs;
      std::vector<float> sums = costs;
      GetParam()->score_codes(layout, codes.data(), query, nodes.data(), count, costs.data(),
                              scales.data());
      GetParam()->sum_codes(layout, codes.data(), query, nodes.data(), count, sums.data());
      for (std::size_t i = 0; i < count; ++i) {
        const std::uint8_t* code = &codes[std::size_t{nodes[i]} * layout.stride];
        double sum = query.offset;
        for (std::size_t j = 0; j < byte_axes; ++j)
          sum += static_cast<std::int8_t>(code[j]) * wide[j];
        for (std::size_t j = 0; j < nibble_axes; ++j) {
          const int both = code[layout.nibble_offset + j / 128 * 64 + j % 64];
          sum += 300 * narrow[j] * (j % 128 < 64 ? both & 15 : both >> 4);
        }
        EXPECT_FLOAT_EQ(costs[i], static_cast<float>(7 + sum / 8));
        EXPECT_FLOAT_EQ(sums[i], static_cast<float>(sum / 2));
        EXPECT_EQ(scales[i], 0.25F);
      }
    }
  }
}

TEST_P(KernelsTest, TilesScoreAsThePortableKernelScoresEachCode) {
  constexpr std::size_t kCodes = 3 * kTileCodes;
  Random random(8);
  const std::vector<std::pair<std::size_t, std::size_t>> sizes{{1, 0},     {30, 0},  {52, 128},
                                                               {116, 384}, {700, 0}, {52, 1000}};
  for (const auto& [byte_axes, nibble_axes] : sizes) {
    const CodeLayout layout = Codec::layout_for(byte_axes, nibble_axes);
    auto codes = random_integers<std::uint8_t>(kCodes * layout.stride, 0, 255, random);
    std::vector<std::uint8_t> tiles(codes.size());
    std::vector<std::uint32_t> nodes;
    for (std::uint32_t node = 0; node < kCodes; ++node) {
      nodes.push_back(node);
      std::uint8_t* code = &codes[std::size_t{node} * layout.stride];
      const CodeTrailer trailer{node % 2 == 0 ? 0.25F : 2.0F, {static_cast<float>(node), -7}};
      std::memcpy(code + layout.nibble_offset - sizeof trailer, &trailer, sizeof trailer);
      for (std::size_t byte = 0; byte < layout.stride; ++byte) {
        const std::size_t row = node / kTileCodes * layout.stride / 4 + byte / 4;
        tiles[(row * kTileCodes + node % kTileCodes) * 4 + byte % 4] = code[byte];
      }
    }
    std::array<std::vector<std::int16_t>, kTileQueries> wides;
    std::array<std::vector<std::int8_t>, kTileQueries> narrows;
    std::array<CodeQuery, kTileQueries> queries;
    std::vector<float> expected(kTileQueries * kCodes);
    std::vector<float> scales(kCodes);
    for (std::uint32_t i = 0; i < kTileQueries; ++i) {
      wides[i] = random_integers<std::int16_t>(byte_axes, -9000, 9000, random);
      narrows[i] = random_integers<std::int8_t>(nibble_axes, -127, 127, random);
      wides[i].resize(layout.nibble_offset);
      narrows[i].resize(2 * std::size_t{layout.stride - layout.nibble_offset});
      queries[i] = {wides[i].data(),
                    narrows[i].data(),
                    static_cast<std::int16_t>(1 + 99 * i),
                    -12345,
                    0.5F,
                    i % 2};
      kPortableKernels.score_codes(layout, codes.data(), queries[i], nodes.data(), kCodes,
                                   &expected[i * kCodes], scales.data());
      for (std::size_t j = 0; j < wides[i].size(); j += 4)
        std::swap(wides[i][j + 1], wides[i][j + 2]);
    }
    std::vector<float> costs(expected.size());
    GetParam()->score_tiles(layout, tiles.data(), kCodes / kTileCodes, queries.data(),
                            costs.data());
    EXPECT_EQ(costs, expected) << byte_axes << " bytes and " << nibble_axes << " nibbles";
  }
}

TEST_P(KernelsTest, SelectsJustTheCostsWithinALimit) {
  for (const std::size_t count : {0, 16, 48, 80, 1008}) {
    const std::vector<float> costs = gaussian(1, count + 1, count).values;
    std::vector<std::uint32_t> within;
    for (std::uint32_t i = 0; i < count; ++i) {
      if (costs[i] <= costs[0]) within.push_back(i);
    }
    std::vector<std::uint32_t> places(count);
    places.resize(GetParam()->select_within(costs.data(), count, costs[0], places.data()));
    EXPECT_EQ(places, within);
  }
}

TEST_P(KernelsTest, SiftedCostsFollowTheirDefinition) {
  constexpr std::size_t kQuads = 8;
  constexpr std::size_t kBlockBytes = (kQuads + 2) * 4 * kSiftBlock;
  Random random(4);
  auto blocks = random_integers<std::uint8_t>(5 * kBlockBytes, 0, 255, random);
  const auto bytes = random_integers<std::int8_t>(4 * kQuads, -kSiftLimit, kSiftLimit, random);
  std::vector<float> costs;
  for (std::size_t code = 0; code < 5 * kSiftBlock; ++code) {
    const auto cell = [&](std::size_t row) {
      return &blocks[code / kSiftBlock * kBlockBytes + (row * kSiftBlock + code % kSiftBlock) * 4];
    };
    const auto scale = static_cast<float>(1 + code % 2);
    const auto bias = static_cast<float>(code);
    std::memcpy(cell(kQuads), &scale, 4);
    std::memcpy(cell(kQuads + 1), &bias, 4);
    int sum = -77;
    for (std::size_t axis = 0; axis < 4 * kQuads; ++axis)
      sum += cell(axis / 4)[axis % 4] * bytes[axis];
    costs.push_back(bias - 0.5F * scale * static_cast<float>(sum));
  }
  std::vector<float> written(costs.size());
  GetParam()->sift(blocks.data(), 5, {bytes.data(), kQuads, -77, -0.5F}, written.data());
  EXPECT_EQ(written, costs);
}

TEST_P(KernelsTest, SelectsEveryCostNearTheLeastAndFewOthers) {
  for (const std::size_t count : {0, 16, 48, 80, 1008, 6000}) {
    for (const std::size_t wanted : {1, 10, 48, 100, 400}) {
      const std::vector<float> costs = gaussian(1, count + 1, count + wanted).values;
      std::vector<float> sorted(costs.begin(), costs.end() - 1);
      std::ranges::sort(sorted);
      for (const float margin : {0.0F, 0.3F}) {
        std::vector<std::uint32_t> places(count);
        std::vector<std::uint32_t> portable(count);
        places.resize(GetParam()->select(costs.data(), count, wanted, margin, places.data()));
        portable.resize(
            kPortableKernels.select(costs.data(), count, wanted, margin, portable.data()));
        ASSERT_EQ(places, portable);
        ASSERT_TRUE(std::ranges::is_sorted(places));
        for (std::uint32_t i = 0; i < count; ++i) {
          const bool needed = costs[i] <= sorted[std::min(wanted, count) - 1] + margin;
          ASSERT_TRUE(!needed || std::ranges::binary_search(places, i));
        }
        EXPECT_LE(places.size(), margin == 0 ? 3 * wanted / 2 + 6 : count);
      }
    }
  }
}

TEST_P(KernelsTest, SelectsEveryCostThatTies) {
  for (const float cost : {0.0F, -3e38F, std::numeric_limits<float>::infinity()}) {
    const std::vector<float> costs(160, cost);
    std::vector<std::uint32_t> places(160);
    EXPECT_EQ(GetParam()->select(costs.data(), 160, 10, 0, places.data()), 160U);
  }
}

TEST_P(KernelsTest, SelectingWritesNothingBeyondItsRoom) {
  constexpr std::uint32_t kUntouched = 0xabcdef;
  for (const std::size_t count : {16, 48, 64, 80, 128, 160}) {
    for (std::size_t dear = 0; dear < 8; ++dear) {
      std::vector<float> costs(count);
      std::fill_n(costs.begin(), dear, 2.0F);
      std::vector<std::uint32_t> places(count + 16, kUntouched);
      EXPECT_EQ(GetParam()->select_within(costs.data(), count, 1, places.data()), count - dear);
      EXPECT_EQ(std::ranges::count(std::span(places).last(16), kUntouched), 16);
    }
  }
}

TEST_P(KernelsTest, SketchScoresFollowTheirDefinition) {
  Random random(6);
  for (const std::uint32_t stride : {64, 128, 512}) {
    auto sketches = random_integers<std::uint8_t>(std::size_t{20} * stride, 0, 255, random);
    auto weights = random_integers<std::int8_t>(kSketchFields * stride, -127, 127, random);
    const CodeTrailer trailer{0.25F, {1e9F, 7}};
    const std::size_t width = stride - sizeof trailer;
    for (std::size_t node = 0; node < 20; ++node)
      std::memcpy(&sketches[node * stride + width], &trailer, sizeof trailer);
    for (std::size_t field = 0; field < kSketchFields; ++field)
      std::fill_n(&weights[field * stride + width], sizeof trailer, 0);
    const CodeQuery query{.narrow = weights.data(), .offset = -123, .scale = 0.5F, .bias = 1};
    for (const std::size_t count : {0, 1, 4, 19}) {
      const auto nodes = random_integers<std::uint32_t>(count, 0, 19, random);
      std::vector<float> costs(round_up(count, 4));
      std::vector<float> scales = costs;
      GetParam()->score_sketches({0, stride, stride}, sketches.data(), query, nodes.data(), count,
                                 costs.data(), scales.data());
      for (std::size_t i = 0; i < count; ++i) {
        double sum = query.offset;
        for (std::size_t j = 0; j < weights.size(); ++j) {
          const std::size_t field = j / stride;
          const int level = sketches[std::size_t{nodes[i]} * stride + j % stride] >> 2 * field & 3;
          sum += level * weights[j] * (field % 2 == 0 ? 1 : 4);
        }
        EXPECT_FLOAT_EQ(costs[i], static_cast<float>(7 + sum / 8));
        EXPECT_EQ(scales[i], 0.25F);
      }
    }
  }
}

TEST_P(KernelsTest, SortsAnyFewKeys) {
  Random random(5);
  for (std::size_t count = 0; count <= kFewKeys; ++count) {
    // The other masks make keys tie in their upper halves, or lie close enough for 16 bits.
    for (const std::uint64_t mask :
         std::array<std::uint64_t, 5>{~0ULL, 0x80000003ffffffff, 0x01ffffffffffffff,
                                      0x01000007ffffffff, 0x0000ffffffffffff}) {
      std::vector<std::int64_t> keys(count);
      for (std::int64_t& key : keys) key = static_cast<std::int64_t>(random.next() & mask);
      std::vector<std::int64_t> expected = keys;
      std::ranges::sort(expected);
      GetParam()->sort_few(keys.data(), count);
      ASSERT_EQ(keys, expected);
    }
  }
}

TEST_P(KernelsTest, ChecksumIsCrc32c) {
  const std::string digits = "123456789";
  EXPECT_EQ(GetParam()->crc32c(0, digits.data(), 9), 0xe3069283U);
  EXPECT_EQ(GetParam()->crc32c(GetParam()->crc32c(0, digits.data(), 4), &digits[4], 5),
            0xe3069283U);
  const Rows rows = gaussian(1, 999, 3);
  EXPECT_EQ(GetParam()->crc32c(0, rows.values.data(), 3995),
            kPortableKernels.crc32c(0, rows.values.data(), 3995));
}

INSTANTIATE_TEST_SUITE_P(All, KernelsTest, testing::ValuesIn(testable_kernels()),
                         [](const auto& instance) { return std::string(instance.param->name); });

TEST(HalfTest, RoundsToNearestWithTiesToEven) {
  EXPECT_EQ(widen_half(narrow_to_half(2049)), 2048);
  EXPECT_EQ(widen_half(narrow_to_half(2051)), 2052);
  EXPECT_EQ(widen_half(narrow_to_half(-2049.1F)), -2050);
  EXPECT_EQ(widen_half(narrow_to_half(1e-9F)), 0);
}

}  // namespace
}  // namespace test
}  // namespace vecmend
