#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <span>
#include <vector>

#include "kernels/kernels.h"
#include "platform/buffer.h"
#include "platform/slice.h"
#include "vecmend/vectors.h"

namespace vecmend {

/// The points in each cluster, one cluster after another. A point is any number.
class Membership {
 public:
  /// Writes the clusters of some points, as many for each as it has.
  using Assign = std::function<void(std::span<const std::uint32_t> points, std::uint32_t* out)>;

  /// Puts each point in `each` of the clusters.
  Job place(Slice& slice, std::span<const std::uint32_t> points, std::size_t clusters,
            std::size_t each, Assign assign);

  [[nodiscard]] std::span<const std::uint32_t> sizes() const { return sizes_; }
  [[nodiscard]] std::span<const std::uint32_t> of(std::size_t cluster) const {
    return {members_.data() + (ends_[cluster] - sizes_[cluster]), sizes_[cluster]};
  }

 private:
  std::vector<std::uint32_t> sizes_;
  std::vector<std::size_t> ends_;
  Buffer<std::uint32_t> members_;
};

/// Lloyd's algorithm, over points and centres that its caller keeps in any form.
struct KMeans {
  std::size_t clusters;
  /// How many of the points each round uses.
  std::vector<std::size_t> rounds;
  /// Gives each point its nearest centre.
  Membership::Assign assign;
  /// Moves a centre to the mean of its members, of which there is at least one.
  std::function<void(std::size_t cluster, std::span<const std::uint32_t> members)> move;

  /// The points come in random order, and the centres begin at the first of them.
  Job run(Slice& slice, std::span<const std::uint32_t> points) const;
};

/// Up to kMostColumns centres in floats. Unless the metric is L2, only directions count.
class CoarseQuantizer {
 public:
  /// Writes one point's values.
  using Read = std::function<void(std::size_t point, std::span<float> out)>;

  /// The centres lie one after another.
  CoarseQuantizer(Metric metric, std::size_t dim, std::size_t count,
                  std::span<const float> centres = {});

  /// Chooses the centres by k-means, from points that come in random order.
  Job train(Slice& slice, std::span<const std::uint32_t> points, Read read);

  [[nodiscard]] std::size_t cluster_of(std::span<const float> point) const;
  [[nodiscard]] std::vector<float> centres() const;

 private:
  void set(std::size_t cluster, std::span<const float> centre);

  Metric metric_;
  std::size_t dim_;
  std::size_t count_;
  std::size_t columns_;
  Kernels::Choice* choose_;
  LineVector<float> matrix_;  // with a column for each centre
};

}  // namespace vecmend
