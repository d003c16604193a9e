// Plain C++, for any CPU. The compiler vectorises it for the baseline of its target.

#include <algorithm>
#include <array>
#include <bit>
#include <cstring>
#include <limits>
#include <numeric>

#include "kernels/bits.h"
#include "kernels/half.h"
#include "kernels/kernels.h"
#include "kernels/loops.h"
#include "kernels/selection.h"
#include "kernels/tiles.h"
#include "kernels/words.h"

namespace vecmend {
namespace {

std::uint32_t wide_dot(const std::int8_t* bytes, const std::int16_t* words, std::size_t count) {
  std::uint32_t sum = 0;
  for (std::size_t i = 0; i < count; ++i) sum += static_cast<std::uint32_t>(bytes[i] * words[i]);
  return sum;
}

std::uint32_t nibble_dot(const std::uint8_t* nibbles, const std::int8_t* narrow,
                         std::size_t bytes) {
  int sum = 0;
  for (std::size_t block = 0; block < bytes; block += 64) {
    for (std::size_t i = 0; i < 64; ++i) {
      const int both = nibbles[block + i];
      sum += (both & 15) * narrow[2 * block + i] + (both >> 4) * narrow[2 * block + 64 + i];
    }
  }
  return static_cast<std::uint32_t>(sum);
}

struct Portable {
  using Floats = float __attribute__((vector_size(16)));
  using Words = std::uint32_t __attribute__((vector_size(16)));
  using Shorts = std::int16_t __attribute__((vector_size(16)));
  using Halves = std::uint16_t __attribute__((vector_size(16)));
  static constexpr std::size_t kFloats = 4;

  static Floats zero() { return Floats{}; }
  static Floats load(const float* values) {
    Floats loaded;
    std::memcpy(&loaded, values, sizeof loaded);
    return loaded;
  }
  static Floats multiply_add(Floats a, Floats b, Floats sum) { return a * b + sum; }
  static float total(Floats sums) { return (sums[0] + sums[1]) + (sums[2] + sums[3]); }
  static float least(Floats values) {
    return std::min({values[0], values[1], values[2], values[3]});
  }

  static unsigned above(Floats values, float limit) {
    const auto bits = (values > limit) & loops::Signed4{1, 2, 4, 8};
    return static_cast<unsigned>(bits[0] | bits[1] | bits[2] | bits[3]);
  }

  static Words upper_halves(Words words) {
    return reinterpret_cast<Words>(reinterpret_cast<loops::Signed4>(words) >> 16);
  }
  static Words add_pairs(Words sums, Words a, Words b) {
    return sums + upper_halves(a) * upper_halves(b) + upper_halves(a << 16) * upper_halves(b << 16);
  }
  static Words add_nibbles(Words partial, Words a, Words for_a, Words b, Words for_b) {
    const auto odd = [](Words words) { return reinterpret_cast<Shorts>(words) >> 8; };
    const auto pairs = [&](Words x, Words y) {
      return odd(x) * odd(y) + odd(x << 8) * odd(y << 8);
    };
    return reinterpret_cast<Words>(reinterpret_cast<Shorts>(partial) + pairs(a, for_a) +
                                   pairs(b, for_b));
  }
  static Words widen(Words partial) { return upper_halves(partial) + upper_halves(partial << 16); }

  static Halves look_up(Halves tables, Halves indexes) {
    using Bytes = std::array<std::uint8_t, sizeof(Halves)>;
    const auto table = std::bit_cast<Bytes>(tables);
    auto found = std::bit_cast<Bytes>(indexes);
    for (std::uint8_t& byte : found) byte = table[byte];
    return std::bit_cast<Halves>(found);
  }
  static void fold(Halves a, Halves b, Floats* out) {
    const auto four = [](Halves run, int first) {
      return __builtin_convertvector(
          (loops::Signed4{run[first], run[first + 1], run[first + 2], run[first + 3]}), Floats);
    };
    for (const Halves run : {a, b}) {
      *out++ = four(run, 0);
      *out++ = four(run, 4);
    }
  }

  static loops::Sums4 code_sums(const CodeLayout& layout, const CodeQuery& query,
                                const std::uint8_t* const* codes) {
    loops::Sums4 sums{};
    for (int j = 0; j < 4; ++j) {
      const auto* bytes = reinterpret_cast<const std::int8_t*>(codes[j]);
      sums[j] = wide_dot(bytes, query.wide, layout.scanned_bytes) +
                static_cast<std::uint32_t>(query.narrow_weight) *
                    nibble_dot(codes[j] + layout.nibble_offset, query.narrow,
                               layout.stride - layout.nibble_offset);
    }
    return sums;
  }

  static loops::Sums4 sketch_sums(const CodeLayout& layout, const CodeQuery& query,
                                  const std::uint8_t* const* sketches) {
    loops::Sums4 sums{};
    for (int j = 0; j < 4; ++j) {
      for (std::size_t field = 0; field < kSketchFields; ++field) {
        const std::int8_t* weights = query.narrow + field * layout.stride;
        int sum = 0;
        for (std::size_t i = 0; i < layout.stride; ++i)
          sum += ((sketches[j][i] >> 2 * field) & 3) * weights[i];
        sums[j] += static_cast<std::uint32_t>(sum) << (field % 2 * 2);
      }
    }
    return sums;
  }
};

void widen_halves(const std::uint16_t* halves, std::size_t count, float* out) {
  for (std::size_t i = 0; i < count; ++i) out[i] = widen_half(halves[i]);
}

void unpack_levels(const PackedLevels& packed, std::size_t blocks, float* out) {
  constexpr float kLargest = std::numeric_limits<float>::max();
  for (std::size_t i = 0; i < blocks * kLevelBlock; ++i) {
    const std::size_t first = i * packed.bits;
    std::uint32_t word = 0;
    std::memcpy(&word, packed.levels + first / 8, sizeof word);
    const std::int32_t level =
        static_cast<std::int32_t>(word << (32 - packed.bits - first % 8)) >> (32 - packed.bits);
    const std::size_t block = i / kLevelBlock;
    const float step = static_cast<float>(packed.steps[block]) * packed.scale;
    out[i] = std::clamp(static_cast<float>(level) * step + packed.means[i] * packed.mean_factor,
                        -kLargest, kLargest);
  }
}

void project(const std::int8_t* matrix, std::size_t rows, std::size_t columns,
             const std::int16_t* vector, std::int32_t* out) {
  for (std::size_t row = 0; row < rows; ++row) {
    out[row] = static_cast<std::int32_t>(wide_dot(matrix + row * columns, vector, columns));
  }
}

void sift(const std::uint8_t* blocks, std::size_t block_count, const SiftQuery& query,
          float* costs) {
  for (std::size_t block = 0; block < block_count; ++block, blocks += 8 * kSiftBlock) {
    std::array<std::int32_t, 4 * kSiftBlock> products{};
    for (std::size_t quad = 0; quad < query.quads; ++quad, blocks += products.size()) {
      for (std::size_t i = 0; i < products.size(); i += 4) {
        for (std::size_t j = 0; j < 4; ++j)
          products[i + j] += blocks[i + j] * query.bytes[4 * quad + j];
      }
    }
    const auto* scales = reinterpret_cast<const float*>(blocks);
    for (std::size_t i = 0; i < kSiftBlock; ++i) {
      const std::int32_t sum =
          std::accumulate(&products[4 * i], &products[4 * i] + 4, query.offset);
      *costs++ = static_cast<float>(sum) * query.scale * scales[i] + scales[kSiftBlock + i];
    }
  }
}

/// Table t gives the remainder of a byte followed by t zero bytes.
constexpr auto kCrcTables = [] {
  std::array<std::array<std::uint32_t, 256>, 8> tables{};
  for (std::uint32_t byte = 0; byte < 256; ++byte) {
    std::uint32_t remainder = byte;
    for (auto& table : tables) {
      for (int bit = 0; bit < 8; ++bit)
        remainder = (remainder >> 1) ^ (remainder % 2 * 0x82f63b78U);
      table[byte] = remainder;
    }
  }
  return tables;
}();

std::uint32_t crc32c(std::uint32_t crc, const void* data, std::size_t bytes) {
  const auto* next = static_cast<const std::uint8_t*>(data);
  crc = ~crc;
  for (; bytes >= 8; bytes -= 8, next += 8) {
    std::uint64_t word = 0;
    std::memcpy(&word, next, 8);
    word ^= crc;
    crc = 0;
    for (std::size_t i = 0; i < 8; ++i) crc ^= kCrcTables[7 - i][(word >> (8 * i)) & 255];
  }
  for (; bytes > 0; --bytes) crc = (crc >> 8) ^ kCrcTables[0][(crc ^ *next++) & 255];
  return ~crc;
}

}  // namespace

const Kernels kPortableKernels{"portable",
                               loops::pair<Portable, false>,
                               loops::pair<Portable, true>,
                               loops::pairs<Portable, false>,
                               loops::pairs<Portable, true>,
                               loops::block<Portable, false>,
                               loops::block<Portable, true>,
                               loops::nearest_column<Portable, false>,
                               loops::nearest_column<Portable, true>,
                               widen_halves,
                               unpack_levels,
                               project,
                               loops::score_codes<Portable>,
                               loops::score_sketches<Portable>,
                               loops::sum_codes<Portable>,
                               loops::unpack_words<Portable>,
                               loops::squared_l2_words<Portable>,
                               loops::score_tiles<Portable>,
                               loops::score_bits<Portable>,
                               sift,
                               loops::bound_of_least<Portable>,
                               loops::select<Portable>,
                               loops::select_within<Portable>,
                               loops::sort_few<Portable>,
                               crc32c};

}  // namespace vecmend
