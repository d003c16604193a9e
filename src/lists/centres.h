#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "platform/buffer.h"
#include "scan/candidate.h"
#include "storage/bit_coder.h"
#include "storage/space.h"

namespace vecmend {

/// What a centre's cost is for. Each has a bias of its own.
enum class Errand : std::uint8_t {
  /// Finding the cells of a stored vector, by Euclidean distance on the codec's axes.
  kPlacing = 0,
  /// Finding the cells where a query's results are likeliest to lie.
  kSearching = 1,
};

/// The centres of an index's cells, on the leading axes of its codec. Each is held as bytes, and as
/// an entry of bits that rules most of them out. Immutable once it is shared.
class Centres {
 public:
  /// The count is a multiple of kBitBlock.
  Centres(BitCoder coder, Anchor anchor, std::size_t count);

  [[nodiscard]] std::size_t count() const { return count_; }
  [[nodiscard]] const BitCoder& coder() const { return coder_; }
  /// The anchor of the queries that the cells serve.
  [[nodiscard]] Anchor anchor() const { return anchor_; }
  [[nodiscard]] std::size_t memory_bytes() const;

  /// A code of bytes for each centre. After any change to one, pack() must be called for it.
  [[nodiscard]] std::span<std::uint8_t> codes() const {
    return {codes_.data(), count_ * layout_.stride};
  }
  [[nodiscard]] CodeTrailer& trailer(std::size_t cell) const;

  void set(std::size_t cell, std::span<const float> centre, float searching_bias) const;
  /// Writes coder().axes() values.
  void read(std::size_t cell, float* out) const;
  void pack(std::size_t cell) const;

 private:
  friend class CellFinder;

  BitCoder coder_;
  Anchor anchor_;
  std::size_t count_;
  CodeLayout layout_;
  Buffer<std::uint8_t> codes_;
  Buffer<std::uint8_t> bits_;
  std::array<std::vector<const std::uint8_t*>, 2> blocks_;  // for each Errand
  std::vector<float> zeros_;
};

/// A vector lies in this many cells.
inline constexpr std::size_t kCellsPerVector = 2;
using Placement = std::array<std::uint32_t, kCellsPerVector>;

/// Finds the cells nearest a point. An object is the working memory of one thread.
class CellFinder {
 public:
  /// The point is `factor` times these values. Returns false if it is too wild to score.
  bool aim(const Centres& centres, Errand errand, std::span<const float> values, double factor);

  /// About `count` of the cells that cost least, in no order.
  std::span<Candidate> nearest(std::size_t count);

  /// About `count` of the cells that are nearest to what this one leaves of the point, with their
  /// costs for the whole point. A query that lies between two regions finds the second so.
  std::span<Candidate> across_from(Node cell, std::size_t count);

  [[nodiscard]] std::span<const float> point() const { return point_; }

  /// The cell nearest a stored vector, or just that if `both` is false. Then another, for the
  /// queries that the first serves worst: those that point the way of the vector from its centre.
  /// That rule is SOAR's (Sun, Simcha, Dopson, Guo and Kumar, 2023).
  Placement place(const Centres& centres, const Codes& codes, Node node, bool both = true);

 private:
  CodeQuery quantise(std::span<const float> values, LineVector<std::int16_t>& words) const;
  /// The best `count` of the first `read` of `cells_`, which have been scored.
  std::span<Candidate> choose(std::size_t read, std::size_t count);
  void score(const CodeQuery& query, std::size_t count);

  const Kernels* kernels_ = &kernels();
  const Centres* centres_ = nullptr;
  BitTables tables_;
  CodeQuery query_;
  LineVector<float> point_;
  LineVector<float> other_;
  LineVector<std::int16_t> words_;
  LineVector<std::int16_t> other_words_;
  LineVector<float> rough_;
  LineVector<float> costs_;
  LineVector<float> scales_;
  std::vector<std::uint32_t> cells_;
  std::vector<std::uint32_t> places_;
  std::vector<Candidate> nearest_;
};

}  // namespace vecmend
