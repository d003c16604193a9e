#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "platform/buffer.h"
#include "storage/node.h"

namespace vecmend {

/// The nodes that a walk has met, in order. Clearing it takes time in proportion to their number.
class Seen {
 public:
  void reset(std::size_t capacity) {
    std::uint64_t* words = bits_.data();
    for (const Node node : nodes()) words[node / 64] = 0;
    count_ = 0;
    bits_.cover(capacity / 64 + 1);
  }

  /// Valid until the next gather().
  [[nodiscard]] std::span<const Node> nodes() const { return {nodes_.data(), count_}; }

  [[nodiscard]] bool has(Node node) const { return ((bits_[node / 64] >> (node % 64)) & 1) != 0; }

  /// Appends the new ones among at most so many that `for_each` gives. It does not branch on
  /// whether a node is new, which no predictor could guess.
  template <class ForEach>
  void gather(std::size_t most, ForEach for_each) {
    if (nodes_.size() <= count_ + most) nodes_.resize(2 * (count_ + most));
    Node* end = nodes_.data() + count_;
    for_each([&end, words = bits_.data()](Node node) {
      const std::uint64_t word = words[node / 64];
      const std::uint64_t is_new = (~word >> (node % 64)) & 1;
      words[node / 64] = word | is_new << (node % 64);
      *end = node;
      end += is_new;
    });
    count_ = static_cast<std::size_t>(end - nodes_.data());
  }

 private:
  SparseTable<std::uint64_t> bits_;
  std::vector<Node> nodes_;
  std::size_t count_ = 0;
};

}  // namespace vecmend
