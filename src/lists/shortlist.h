#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>
#include <vector>

#include "lists/kmeans.h"
#include "storage/probe.h"
#include "storage/slots.h"
#include "storage/space.h"

namespace vecmend {

/// Logged queries in clusters, and the nodes that each cluster finds most often, in that order.
struct PopularNodes {
  static constexpr std::size_t kMostLists = kMostColumns;
  static constexpr std::size_t kLongestList = 16384;

  /// A row for each list, of unit length unless the metric is L2. A single list needs none.
  std::vector<float> centres{};
  std::vector<std::vector<Node>> lists{};
  /// The nodes that have been added since the lists were chosen.
  std::vector<Node> recent{};
};

/// Some nodes, with their codes packed side by side. Immutable.
struct PackedList {
  /// Packs them into `room`, which has bytes_for() them.
  PackedList(const Codes& codes, std::span<const Node> members, std::uint8_t* room);

  static std::size_t quads_for(const Codes& codes);
  static std::size_t bytes_for(const Codes& codes, std::size_t count);

  /// The last block is padded with kNoNode.
  std::vector<Node> nodes;
  const std::uint8_t* blocks;
  /// The mean scale of the leading codes, to which the error of a cost is proportional.
  float usual_scale = 0;
};

/// The packed lists of an index whose codes are short. Immutable.
///
/// Scanning a packed code costs a twentieth as much as following an edge to it. So where a few
/// thousand nodes hold most of the answers, as popular items do, each cluster of the log has a
/// shortlist of them. A small index also has a full list, of every node. Nodes that came later are
/// in none of those, so every scan takes them in too.
class Shortlists {
 public:
  /// Recent nodes are packed, and the full list is scanned, in parts that fit in the first cache.
  static constexpr std::size_t kPart = 512;

  struct Part {
    Part(const Codes& codes, std::span<const Node> nodes);

    Buffer<std::uint8_t> room;
    PackedList list;
  };

  /// Whether the space has codes short enough for this.
  static bool suit(const Space& space);

  /// Null if there would be no list.
  static std::shared_ptr<const Shortlists> make(const Space& space, const Slots& slots,
                                                PopularNodes popular);
  /// The same lists, with more recent nodes.
  [[nodiscard]] std::shared_ptr<const Shortlists> with(const Codes& codes,
                                                       std::span<const Node> added) const;

  [[nodiscard]] PopularNodes popular() const;
  [[nodiscard]] std::size_t count() const { return fixed_->popular.lists.size(); }
  [[nodiscard]] std::size_t cluster_of(std::span<const float> query) const {
    return fixed_->quantizer.cluster_of(query);
  }
  /// The squared distance from a query to a cluster's centre. Unless the metric is L2, only their
  /// directions count.
  [[nodiscard]] float centre_distance(const Probe& probe, std::size_t cluster) const;
  [[nodiscard]] const PackedList& list(std::size_t cluster) const { return fixed_->lists[cluster]; }
  [[nodiscard]] std::span<const std::shared_ptr<const Part>> recent() const { return recent_; }

  /// Null if the index is large, or if the codes leave out an axis, since a query may lean on any.
  [[nodiscard]] const PackedList* full_list() const {
    return fixed_->floors.empty() ? nullptr : &fixed_->lists.back();
  }
  /// No node in the part of the full list that begins here has a lower cost, whatever the query.
  [[nodiscard]] float least_cost_from(std::size_t first) const {
    return fixed_->floors[first / kPart];
  }
  [[nodiscard]] std::size_t memory_bytes() const { return memory_bytes_; }

 private:
  struct Fixed {
    PopularNodes popular;  // without the recent ones
    CoarseQuantizer quantizer;
    Buffer<std::uint8_t> room{};
    std::vector<PackedList> lists{};
    std::vector<float> floors{};
  };

  std::shared_ptr<const Fixed> fixed_;
  std::vector<std::shared_ptr<const Part>> recent_;
  std::size_t memory_bytes_ = 0;
};

}  // namespace vecmend
