#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <utility>
#include <vector>

#include "platform/buffer.h"
#include "storage/codec.h"
#include "storage/node.h"

namespace vecmend {

/// No axis is weighed by less than this.
inline constexpr float kLeastDeviation = 1e-6F;

/// A BitQuery, with the memory that it points to.
struct BitTables {
  BitQuery query;

  LineVector<float> weighted;
  LineVector<std::int16_t> weights;
  LineVector<std::uint8_t> tables;
};

/// Makes the blocks of bits that kernels.h describes, and the queries that score them. Immutable.
///
/// An entry has the sign of a vector on each of a codec's leading axes, scaled as a sketch is. Each
/// block ends with the numbers of its entries.
class BitCoder {
 public:
  /// It is given the standard deviation of the vectors on each axis that is to have a bit. Their
  /// count is a multiple of kBitAxesStep.
  explicit BitCoder(std::vector<float> deviations) : deviations_(std::move(deviations)) {}

  [[nodiscard]] std::span<const float> deviations() const { return deviations_; }
  [[nodiscard]] std::size_t axes() const { return deviations_.size(); }
  [[nodiscard]] std::size_t block_bytes() const { return numbers_at() + kBitBlock * sizeof(Node); }
  [[nodiscard]] std::size_t bytes_for(std::size_t entries) const {
    return round_up(entries, kBitBlock) / kBitBlock * block_bytes();
  }

  /// Writes an entry whose cost is `bias`, less the product of the query with `vector`. That may
  /// have more values than axes(). The error grows with the query's distance from `pivot`, or from
  /// zero if that is empty.
  void set(std::uint8_t* blocks, std::size_t place, Node number, std::span<const float> vector,
           std::span<const float> pivot, float bias) const;

  void copy(const std::uint8_t* from, std::size_t from_place, std::uint8_t* to,
            std::size_t to_place) const;

  /// Fills the last block, after this many entries, with some that are too dear to be chosen.
  void pad(std::uint8_t* blocks, std::size_t entries) const;

  [[nodiscard]] Node number(const std::uint8_t* blocks, std::size_t place) const {
    return reinterpret_cast<const Node*>(blocks + start_of(place) +
                                         numbers_at())[place % kBitBlock];
  }
  void set_number(std::uint8_t* blocks, std::size_t place, Node number) const;

  /// The query has axes() values, which are far inside the range of a float.
  void prepare(std::span<const float> query, BitTables& out) const;

 private:
  [[nodiscard]] std::size_t start_of(std::size_t place) const {
    return place / kBitBlock * block_bytes();
  }
  [[nodiscard]] std::size_t words_at() const { return axes() / 8 * kBitBlock; }
  [[nodiscard]] std::size_t numbers_at() const { return words_at() + kBitBlock * sizeof(float); }
  [[nodiscard]] std::size_t first_byte_of(std::size_t place) const;
  [[nodiscard]] std::size_t word_of(std::size_t place) const;
  void set_word(std::uint8_t* blocks, std::size_t place, float bias, float scale) const;

  std::vector<float> deviations_;
};

}  // namespace vecmend
