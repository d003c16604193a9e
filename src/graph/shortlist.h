#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "storage/space.h"

namespace vecmend {

/// The nodes that logged queries find most often, in that order, with their codes packed side by
/// side.
///
/// When codes are short, sifting packed ones costs a tenth as much for each as following an edge to
/// it. So where a few thousand nodes hold most of the answers, as popular items do, a walk sifts
/// these first, a stretch at a time, and uses the graph only for what lies beyond them. Immutable.
class Shortlist {
 public:
  static constexpr std::size_t kMaxSize = 16384;
  static constexpr std::size_t kLongestStretch = 256;
  /// How many nodes sifted without gain use up as much patience as one that a walk scores.
  static constexpr std::size_t kSpeedUp = 96;

  /// Whether the space has codes short enough for this.
  static bool suits(const Space& space);

  Shortlist(const Codes& codes, std::vector<Node> nodes, std::size_t capacity);

  [[nodiscard]] std::span<const Node> nodes() const { return nodes_; }
  [[nodiscard]] std::size_t memory_bytes() const;

  /// How many rows of four axes a packed code has.
  [[nodiscard]] std::size_t quads() const { return quads_; }

  /// What a SiftQuery's offset forgives each sum, for the query having been coarsened.
  static std::int32_t allowance(std::size_t quads);

  struct Passed {
    Node node;
    float cost;
    /// The cost with the allowance.
    float hope;
  };

  /// Sifts the stretch that starts at `first`, and puts in `out` the nodes whose hope is within
  /// `limit`. Returns how many.
  std::size_t sift(std::size_t first, const SiftQuery& query, float limit, Passed* out) const;
  [[nodiscard]] std::size_t stretch_end(std::size_t first) const;

  /// For each node, how early its stretch comes; zero if it is not on the list.
  [[nodiscard]] const std::uint8_t* earliness() const { return earliness_.data(); }
  /// That of the stretch with this number, counted from zero.
  static std::uint8_t earliness_of(std::uint8_t stretch) { return 255 - stretch; }

 private:
  [[nodiscard]] std::size_t cell_offset(std::size_t place, std::size_t row) const {
    return place / kSiftBlock * block_bytes_ + (row * kSiftBlock + place % kSiftBlock) * 4;
  }

  std::vector<Node> nodes_;
  std::size_t quads_;
  std::size_t block_bytes_;
  Buffer<std::uint8_t> blocks_;
  Buffer<std::uint8_t> earliness_;
};

}  // namespace vecmend
