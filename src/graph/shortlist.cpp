#include "graph/shortlist.h"

#include <algorithm>
#include <array>
#include <bit>
#include <cmath>
#include <cstring>
#include <utility>

namespace vecmend {

bool Shortlist::suits(const Space& space) {
  if (!space.codes) return false;
  const CodecParameters& codec = space.codes->codec().parameters();
  return codec.nibble_axes == 0 && codec.byte_axes <= 4 * kMostSiftQuads;
}

Shortlist::Shortlist(const Codes& codes, std::vector<Node> nodes, std::size_t capacity)
    : nodes_(std::move(nodes)),
      quads_((codes.codec().parameters().byte_axes + 3) / 4),
      block_bytes_((quads_ + 2) * 4 * kSiftBlock),
      blocks_(round_up(nodes_.size(), kSiftBlock) / kSiftBlock * block_bytes_),
      earliness_(capacity) {
  for (std::size_t i = 0; i < nodes_.size(); ++i) {
    const std::uint8_t* code = codes.front(nodes_[i]).data();
    const auto cell = [&](std::size_t row) { return &blocks_[cell_offset(i, row)]; };
    for (std::size_t axis = 0; axis < codes.codec().parameters().byte_axes; ++axis) {
      cell(axis / 4)[axis % 4] = code[axis] ^ 0x80;
    }
    const CodeTrailer& trailer = codes.codec().trailer(code);
    std::memcpy(cell(quads_), &trailer.scale, sizeof(float));
    std::memcpy(cell(quads_ + 1), &trailer.bias[static_cast<int>(Anchor::kLog)], sizeof(float));
  }
  std::uint8_t number = 0;
  for (std::size_t first = 0; first < nodes_.size(); first = stretch_end(first), ++number) {
    for (std::size_t i = first; i < stretch_end(first); ++i)
      earliness_[nodes_[i]] = earliness_of(number);
  }
}

std::size_t Shortlist::memory_bytes() const {
  return nodes_.size() * (sizeof(Node) + block_bytes_ / kSiftBlock + 1);
}

/// The first stretches are short, since until the bound has tightened most nodes pass.
std::size_t Shortlist::stretch_end(std::size_t first) const {
  return std::min(nodes_.size(), first + std::clamp(first, 2 * kSiftBlock, kLongestStretch));
}

/// Coarsening moves a sum by about 15 for each root of an axis. Three times that is forgiven.
std::int32_t Shortlist::allowance(std::size_t quads) {
  return static_cast<std::int32_t>(45 * std::sqrt(static_cast<float>(4 * quads)));
}

std::size_t Shortlist::sift(std::size_t first, const SiftQuery& query, float limit,
                            Passed* out) const {
  const std::size_t size = stretch_end(first) - first;
  const std::uint8_t* blocks = &blocks_[first / kSiftBlock * block_bytes_];
  std::array<std::uint64_t, kLongestStretch / 64> passed{};
  std::array<float, kLongestStretch> hopes;  // NOLINT(cppcoreguidelines-pro-type-member-init)
  kernels().sift(blocks, round_up(size, kSiftBlock) / kSiftBlock, query, limit, hopes.data(),
                 passed.data());
  const float forgiven = query.scale * static_cast<float>(allowance(quads_));
  std::size_t count = 0;
  for (std::size_t word = 0; word < passed.size(); ++word) {
    for (std::uint64_t bits = passed[word]; bits != 0; bits &= bits - 1) {
      const std::size_t i = 64 * word + static_cast<std::size_t>(std::countr_zero(bits));
      if (i >= size) break;
      float scale = 0;
      std::memcpy(&scale, blocks + cell_offset(i, quads_), sizeof scale);
      out[count++] = {nodes_[first + i], hopes[i] - forgiven * scale, hopes[i]};
    }
  }
  return count;
}

}  // namespace vecmend
