#pragma once

// Files compiled for one instruction set include this header, so it defines no function: the linker
// could pick their copy of it for a CPU that cannot run it.

#include <cstddef>
#include <cstdint>

namespace vecmend {

/// Where the parts of one vector's code lie. Every code starts on a cache line.
///
///   [ one byte for each leading axis | CodeTrailer ][ one nibble for each further axis ]
///
/// Nibbles come in blocks of 64 bytes, whose low halves hold 64 axes and high halves the next 64.
struct CodeLayout {
  /// A multiple of 16, which may run into the trailer: the query is zero there.
  std::uint32_t scanned_bytes = 0;
  /// A multiple of 64. The trailer ends here.
  std::uint32_t nibble_offset = 0;
  std::uint32_t stride = 0;
};

struct CodeTrailer {
  float scale;
  /// The part of the cost that does not depend on the query, for each way to prepare a query.
  float bias[2];  // NOLINT(modernize-avoid-c-arrays): std::array would define functions here
};

/// A query against codes. With b the code's signed bytes and n its nibbles,
///
///   sum  = wide . b + narrow_weight * (narrow . n) + offset      (modulo 2^32)
///   cost = trailer.bias[bias] + scale * trailer.scale * sum
///
/// `wide` has a value for every byte before the nibbles, and `narrow` one for every nibble.
struct CodeQuery {
  const std::int16_t* wide = nullptr;
  const std::int8_t* narrow = nullptr;
  std::int16_t narrow_weight = 0;
  std::int32_t offset = 0;
  float scale = 0;
  std::uint32_t bias = 0;
};

/// Codes of bytes alone can be packed for sifting, this many to a block. A block has a row for each
/// four axes, which holds those four bytes, plus 128, of every code; then a row of scales and one
/// of biases.
inline constexpr std::size_t kSiftBlock = 16;
inline constexpr std::size_t kMostSiftQuads = 32;
/// The largest byte of a SiftQuery, so that a pair of products fits in 16 bits.
inline constexpr int kSiftLimit = 63;

/// A code's cost is its bias + its scale * `scale` * (`bytes` . its bytes + `offset`).
struct SiftQuery {
  const std::int8_t* bytes = nullptr;
  std::size_t quads = 0;
  std::int32_t offset = 0;
  float scale = 0;
};

/// A tile holds this many whole codes, with a row for each four bytes, which has those four bytes
/// of every code. It is scored for this many queries at once.
inline constexpr std::size_t kTileCodes = 16;
inline constexpr std::size_t kTileQueries = 4;

/// Each byte of a sketch has this many fields of two bits.
inline constexpr std::size_t kSketchFields = 4;

/// A block of bits has this many entries, with a bit for each axis. It has a row of one byte an
/// entry for each eight axes, in which entry e has byte `2 * (e % 8) + e / 8`. A 32-bit word for
/// each entry follows. Read as a float, that is its bias, and shifted up by 16 bits, its scale.
inline constexpr std::size_t kBitBlock = 16;
/// The count of axes is a multiple of this.
inline constexpr std::size_t kBitAxesStep = 64;
/// The largest value in a table, so that eight of them fit in a byte.
inline constexpr int kBitTableLimit = 31;

/// An entry's cost is its block's base + its bias + its scale * (`offset` + `scale` * sum), where
/// each half of each of its bytes adds a value from a table of 16 to the sum.
struct BitQuery {
  /// A table for the low half of each row, and then one for the high half of each.
  const std::uint8_t* tables = nullptr;
  std::size_t axes = 0;
  float scale = 0;
  float offset = 0;
};

/// A matrix whose nearest column is sought has a multiple of this many, and at most this many.
inline constexpr std::size_t kColumnStep = 16;
inline constexpr std::size_t kMostColumns = 64;

inline constexpr std::size_t kFewKeys = 192;

/// Long rows come from memory fastest when this many are read side by side.
inline constexpr std::size_t kRowsSideBySide = 8;

/// Levels are signed numbers of up to 16 bits, which lie one after another, lowest bit first. A
/// block of this many shares one step.
inline constexpr std::size_t kLevelBlock = 64;

/// A value is its level times its block's step times `scale`, plus its mean times `mean_factor`.
struct PackedLevels {
  /// Whole blocks, after which nine more bytes can be read.
  const std::uint8_t* levels = nullptr;
  std::size_t bits = 0;
  const std::uint8_t* steps = nullptr;
  float scale = 0;
  const float* means = nullptr;
  float mean_factor = 0;
};

/// The inner loops, for one instruction set.
struct Kernels {
  using Pair = float(const float* a, const float* b, std::size_t dim);
  /// Fills out[i * b_rows + j] for row i of `a` and row j of `b`.
  using Block = void(const float* a, std::size_t a_rows, const float* b, std::size_t b_rows,
                     std::size_t dim, float* out);

  /// Gives exactly what a Pair does, for the query with each row.
  using Pairs = void(const float* query, const float* const* rows, std::size_t count,
                     std::size_t dim, float* out);

  /// Returns the first of the best columns of a matrix that has `dim` rows.
  using Choice = std::size_t(const float* matrix, std::size_t columns, const float* vector,
                             std::size_t dim);

  using Score = void(const CodeLayout& layout, const std::uint8_t* codes, const CodeQuery& query,
                     const std::uint32_t* nodes, std::size_t count, float* costs, float* scales);

  const char* name;
  Pair* dot;
  Pair* squared_l2;
  Pairs* dots;
  Pairs* squared_l2s;
  Block* dot_block;
  Block* squared_l2_block;
  Choice* greatest_dot;
  Choice* least_squared_l2;
  void (*widen_halves)(const std::uint16_t* halves, std::size_t count, float* out);
  /// Writes the values of so many blocks. One that overflows stops at the largest float.
  void (*unpack_levels)(const PackedLevels& packed, std::size_t blocks, float* out);
  /// out = matrix * vector. `rows` is a multiple of 4, and `columns` of 32.
  void (*project)(const std::int8_t* matrix, std::size_t rows, std::size_t columns,
                  const std::int16_t* vector, std::int32_t* out);
  /// Writes the cost and the scale of each node. The outputs of this and the next two need room for
  /// `count` rounded up to a multiple of four.
  Score* score_codes;
  /// The same for sketches, which end with their trailer. `query.narrow` has a row of `stride`
  /// weights for each field of a byte, lowest first. The products of the odd fields count four
  /// times.
  Score* score_sketches;
  /// For codes that are nibbles alone, with no trailer: writes `query.scale * sum` for each node.
  void (*sum_codes)(const CodeLayout& layout, const std::uint8_t* codes, const CodeQuery& query,
                    const std::uint32_t* nodes, std::size_t count, float* sums);
  /// Writes a word for each byte before a code's nibbles, and one for each nibble less 7.5. Each is
  /// multiplied by its step and the factor, and must then fit.
  void (*unpack_words)(const CodeLayout& layout, const std::uint8_t* code, const float* steps,
                       float factor, std::int16_t* out);
  /// `count` is a multiple of 64. Each difference must fit in 16 bits, and the sum in 31.
  float (*squared_l2_words)(const std::int16_t* a, const std::int16_t* b, std::size_t count);
  /// Writes a row of costs for each of kTileQueries queries. Among each four values of a query's
  /// `wide`, the middle two must have changed places.
  void (*score_tiles)(const CodeLayout& layout, const std::uint8_t* tiles, std::size_t tile_count,
                      const CodeQuery* queries, float* costs);
  /// Writes the cost of each entry of each block.
  void (*score_bits)(const std::uint8_t* const* blocks, const float* bases, std::size_t count,
                     const BitQuery& query, float* costs);
  /// Writes the cost of each code.
  void (*sift)(const std::uint8_t* blocks, std::size_t block_count, const SiftQuery& query,
               float* costs);
  /// A cost that at least `wanted` of the costs are within, and not many more. `wanted` is from one
  /// to `count`, which is a multiple of kSiftBlock.
  float (*bound_of_least)(const float* costs, std::size_t count, std::size_t wanted);
  /// Writes, in ascending order, the place of every cost that is no more than `margin` above the
  /// `wanted`-th least, and of a few that are. Returns how many. `wanted` is above zero, and
  /// `count` is a multiple of kSiftBlock. `places` has room for `count`.
  std::size_t (*select)(const float* costs, std::size_t count, std::size_t wanted, float margin,
                        std::uint32_t* places);
  /// The same for every cost that is not above the limit.
  std::size_t (*select_within)(const float* costs, std::size_t count, float limit,
                               std::uint32_t* places);
  /// Sorts distinct keys by counting each one's rank, which for a few of them is quicker than a
  /// comparison sort's mispredicted branches. There may be up to kFewKeys.
  void (*sort_few)(std::int64_t* keys, std::size_t count);
  /// Extends a CRC-32C, which starts from zero.
  std::uint32_t (*crc32c)(std::uint32_t crc, const void* data, std::size_t bytes);
};

/// The best kernels this CPU can run, or those that the environment variable VECMEND_KERNELS names.
/// Throws InvalidArgument if it names kernels that are unknown or that this CPU cannot run.
const Kernels& kernels();

/// The kernels this CPU can run, best first. Null past the last.
const Kernels* supported_kernels(std::size_t rank);

/// The same for a CPU with these features.
struct CpuFeatures;
const Kernels* kernels_for(const CpuFeatures& has, std::size_t rank);

extern const Kernels kPortableKernels;
extern const Kernels kAvx2Kernels;
extern const Kernels kAvx512Kernels;
extern const Kernels kAvx512VnniKernels;
extern const Kernels kNeonKernels;
extern const Kernels kNeonDotKernels;

}  // namespace vecmend
