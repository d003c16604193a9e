#include "graph/shortlist.h"

#include <algorithm>
#include <array>
#include <bit>
#include <cmath>
#include <cstring>
#include <limits>
#include <utility>

#include "storage/arithmetic.h"

namespace vecmend {

bool Shortlist::suits(const Space& space) {
  if (!space.codes) return false;
  const CodecParameters& codec = space.codes->codec().parameters();
  return codec.nibble_axes == 0 && codec.byte_axes <= 2 * kCacheLine;
}

Shortlist::Shortlist(const Codes& codes, std::vector<Node> nodes, std::size_t capacity)
    : nodes_(std::move(nodes)),
      quads_((codes.codec().parameters().byte_axes + 3) / 4),
      block_bytes_((quads_ + 2) * 4 * kSiftBlock),
      blocks_(round_up(nodes_.size(), kSiftBlock) / kSiftBlock * block_bytes_),
      stretch_numbers_(capacity, 255) {
  for (std::size_t i = 0; i < nodes_.size(); ++i) {
    const std::uint8_t* code = codes.front(nodes_[i]).data();
    const auto cell = [&](std::size_t row) {
      return &blocks_[i / kSiftBlock * block_bytes_ + (row * kSiftBlock + i % kSiftBlock) * 4];
    };
    for (std::size_t axis = 0; axis < codes.codec().parameters().byte_axes; ++axis) {
      cell(axis / 4)[axis % 4] = code[axis] ^ 0x80;
    }
    const CodeTrailer& trailer = codes.codec().trailer(code);
    std::memcpy(cell(quads_), &trailer.scale, sizeof(float));
    std::memcpy(cell(quads_ + 1), &trailer.bias[static_cast<int>(Anchor::kLog)], sizeof(float));
  }
  std::uint8_t number = 0;
  for (std::size_t first = 0; first < nodes_.size(); first = stretch_end(first), ++number) {
    for (std::size_t i = first; i < stretch_end(first); ++i) stretch_numbers_[nodes_[i]] = number;
  }
}

std::size_t Shortlist::memory_bytes() const {
  return nodes_.size() * (sizeof(Node) + block_bytes_ / kSiftBlock) + stretch_numbers_.size();
}

/// The first stretches are short, since until the bound has tightened most nodes pass.
std::size_t Shortlist::stretch_end(std::size_t first) const {
  return std::min(nodes_.size(), first + std::clamp(first, 2 * kSiftBlock, kLongestStretch));
}

void Shortlist::start(const CodeQuery& query, Cursor& cursor) const {
  const std::span<const std::int16_t> wide(query.wide, 4 * quads_);
  int largest = 1;
  for (const int word : wide) largest = std::max(largest, std::abs(word));
  const float quantum = static_cast<float>(largest) / kSiftLimit;
  cursor.bytes.resize(wide.size());
  std::int32_t sum = 0;
  for (std::size_t i = 0; i < wide.size(); ++i) {
    const std::int32_t level = round_small(static_cast<float>(wide[i]) / quantum);
    cursor.bytes[i] = static_cast<std::int8_t>(level);
    sum += level;
  }
  // Coarsening the query moves a sum by about 15 for each root of an axis. Three times that is
  // forgiven.
  const auto allowance = static_cast<std::int32_t>(45 * std::sqrt(static_cast<float>(wide.size())));
  cursor.query = {cursor.bytes.data(), quads_, allowance - 128 * sum, query.scale * quantum};
  cursor.sifted = 0;
  cursor.stretches = 0;
}

std::size_t Shortlist::sift(Cursor& cursor, Candidate bound, Node* out) const {
  const std::size_t first = std::exchange(cursor.sifted, stretch_end(cursor.sifted));
  ++cursor.stretches;
  const std::size_t block_count = round_up(cursor.sifted - first, kSiftBlock) / kSiftBlock;
  std::array<std::uint64_t, kLongestStretch / 64> passed{};
  const float limit =
      bound < Candidate::last() ? bound.cost() : std::numeric_limits<float>::infinity();
  kernels().sift(&blocks_[first / kSiftBlock * block_bytes_], block_count, cursor.query, limit,
                 passed.data());
  std::size_t count = 0;
  for (std::size_t word = 0; word < passed.size(); ++word) {
    for (std::uint64_t bits = passed[word]; bits != 0; bits &= bits - 1) {
      const std::size_t place =
          first + 64 * word + static_cast<std::size_t>(std::countr_zero(bits));
      if (place < cursor.sifted) out[count++] = nodes_[place];
    }
  }
  return count;
}

}  // namespace vecmend
