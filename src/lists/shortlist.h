#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "storage/slots.h"
#include "storage/space.h"

namespace vecmend {

/// Logged queries in clusters, and the nodes that each cluster finds most often, in that order.
struct PopularNodes {
  static constexpr std::size_t kMostLists = kMostColumns;
  static constexpr std::size_t kLongestList = 16384;

  /// A row for each list, of unit length unless the metric is L2. A single list needs none.
  std::vector<float> centres;
  std::vector<std::vector<Node>> lists;
};

/// Finds the cluster that a query belongs to. Immutable.
class ClusterFinder {
 public:
  /// The centres are as in PopularNodes.
  ClusterFinder(Metric metric, std::size_t dim, std::span<const float> centres);

  [[nodiscard]] std::size_t cluster_of(std::span<const float> query) const;

 private:
  Kernels::Choice* choose_;
  std::size_t count_;
  std::size_t columns_;
  Buffer<float> matrix_;  // with a column for each centre
};

/// Some nodes, with their codes packed side by side. Immutable.
class Shortlist {
 public:
  /// The nodes must outlive it. The last few, which do not fill a block, are left out.
  Shortlist(const Codes& codes, std::span<const Node> nodes, std::uint8_t* blocks);

  /// How many rows of four axes a packed code has, and how many bytes in all.
  static std::size_t quads_for(const Codes& codes);
  static std::size_t bytes_for(const Codes& codes);

  [[nodiscard]] std::span<const Node> nodes() const { return nodes_; }
  [[nodiscard]] std::size_t quads() const { return quads_; }
  /// The mean scale of the leading codes, to which the error of a cost is proportional.
  [[nodiscard]] float usual_scale() const { return usual_scale_; }

  /// Writes the cost of each node from `first` up to `last`, which are multiples of kSiftBlock.
  void sift(std::size_t first, std::size_t last, const SiftQuery& query, float* costs) const;

 private:
  std::span<const Node> nodes_;
  std::size_t quads_;
  std::size_t code_bytes_;
  const std::uint8_t* blocks_;
  float usual_scale_ = 0;
};

/// A shortlist for each cluster of the log. Immutable.
///
/// When codes are short, sifting packed ones costs a twentieth as much for each as following an
/// edge to it. So where a few thousand nodes hold most of the answers, as popular items do, a
/// search sifts the list of its query's cluster, and uses the graph only for what that may lack.
class Shortlists {
 public:
  /// Whether the space has codes short enough for this.
  static bool suit(const Space& space);

  Shortlists(const Codes& codes, const Slots& slots, PopularNodes popular);

  [[nodiscard]] const PopularNodes& popular() const { return popular_; }
  [[nodiscard]] std::size_t cluster_of(std::span<const float> query) const {
    return finder_.cluster_of(query);
  }
  [[nodiscard]] const Shortlist& list(std::size_t cluster) const { return lists_[cluster]; }
  /// A list of every node. Null if that would be longer than the others together, or if the codes
  /// leave out an axis, since a strange query may lean on any.
  [[nodiscard]] const Shortlist* full_list() const {
    return all_nodes_.empty() ? nullptr : &lists_.back();
  }
  /// The full list is sifted in parts of this many nodes, whose codes fit in the first cache.
  static constexpr std::size_t kPart = 512;
  /// No node in the part that begins at this place has a lower cost, whatever the query.
  [[nodiscard]] float least_cost_from(std::size_t first) const { return floors_[first / kPart]; }
  /// The last few nodes, which the full list leaves out.
  [[nodiscard]] std::span<const Node> left_over() const {
    return std::span(all_nodes_).last(all_nodes_.size() % kSiftBlock);
  }
  [[nodiscard]] std::size_t memory_bytes() const { return memory_bytes_; }

 private:
  void list_all(const Codes& codes, std::vector<Node> nodes);

  PopularNodes popular_;
  std::vector<Node> all_nodes_;
  std::vector<float> floors_;  // one for each part
  ClusterFinder finder_;
  Buffer<std::uint8_t> blocks_;
  std::vector<Shortlist> lists_;
  std::size_t memory_bytes_ = 0;
};

}  // namespace vecmend
