#pragma once

#include <bit>
#include <cstddef>
#include <cstdint>
#include <limits>

#include "storage/node.h"

namespace vecmend {

/// A cost, a node and whether it has been expanded, packed so that one comparison orders by cost.
class Candidate {
 public:
  Candidate() = default;
  Candidate(float cost, Node node)
      : key_(std::int64_t{ordered(std::bit_cast<std::int32_t>(cost))} << 32 | std::int64_t{node}
                                                                                  << 1) {}

  /// Comes after every candidate.
  static Candidate last() { return Candidate(std::numeric_limits<std::int64_t>::max()); }

  [[nodiscard]] float cost() const {
    return std::bit_cast<float>(ordered(static_cast<std::int32_t>(key_ >> 32)));
  }
  [[nodiscard]] Node node() const { return static_cast<Node>(key_) >> 1; }
  [[nodiscard]] bool expanded() const { return (key_ & 1) != 0; }
  [[nodiscard]] Candidate as_expanded() const { return Candidate(key_ | 1); }

  friend bool operator<(Candidate a, Candidate b) { return a.key_ < b.key_; }

 private:
  /// Takes a float's bits to an integer in the same order, and back.
  static std::int32_t ordered(std::int32_t bits) { return bits ^ ((bits >> 31) & 0x7fffffff); }

  explicit Candidate(std::int64_t key) : key_(key) {}

  std::int64_t key_;
};

/// A rerank of the best k needs a quarter more, and a few, to make up for the codes' noise.
constexpr std::size_t candidates_for(std::size_t k) {
  return k + k / 4 + 4;
}

}  // namespace vecmend
