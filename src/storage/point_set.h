#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "storage/space.h"

namespace vecmend {

/// Some nodes, ready to be compared with each other.
///
/// Edges are pruned and ordered by squared Euclidean distance under every metric, since inner
/// product is no distance. Where the space does not compare vectors, it is the distance on the
/// codec's axes.
class PointSet {
 public:
  void assign(const Space& space, std::span<const Node> nodes);

  /// Measures on the leading axes of the codes, which stretch each direction by how much the logged
  /// queries vary in it. Nodes that are close there are answers to the same queries.
  void assign_as_logged_queries_see(const Space& space, std::span<const Node> nodes);

  float distance(std::size_t a, std::size_t b) const {
    charge(distance_cost_);
    if (!rows_.empty()) return kernels_->squared_l2(rows_[a], rows_[b], dim_);
    return squared_quantum_ *
           kernels_->squared_l2_words(&words_[a * dim_], &words_[b * dim_], dim_);
  }

  [[nodiscard]] std::size_t dim() const { return dim_; }
  /// A point's dot product with a direction of dim() values, on a scale that all the points share.
  [[nodiscard]] double along(std::size_t a, std::span<const float> direction) const;

 private:
  void assign_floats(const Space& space, std::span<const Node> nodes);
  /// Returns false if the codes' scales differ too much for 16 bits.
  bool assign_words(const Codes& codes, std::span<const Node> nodes, bool whole);

  const Kernels* kernels_ = &kernels();
  std::size_t dim_ = 0;
  WorkUnits distance_cost_ = 0;
  std::vector<const float*> rows_;  // empty if the points are words
  std::vector<float> widened_;
  Buffer<std::int16_t> words_;
  std::size_t word_room_ = 0;
  float squared_quantum_ = 0;
};

}  // namespace vecmend
