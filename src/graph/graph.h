#pragma once

#include <algorithm>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>
#include <vector>

#include "platform/buffer.h"
#include "storage/node.h"
#include "storage/row_store.h"
#include "support/shared.h"
#include "support/work_meter.h"

namespace vecmend {

/// What is remembered of an extra edge, in 16 bits. The bits are part of the file format.
class EdgeTag {
 public:
  /// Stands for infinite hardness too.
  static constexpr int kMaxHardness = 0xfff;
  static constexpr int kMaxAge = 7;

  EdgeTag() = default;
  explicit EdgeTag(int hardness, bool for_witness = false, int age = 0)
      : bits_(static_cast<std::uint16_t>(std::min(hardness, kMaxHardness) | (age << 12) |
                                         (for_witness ? 0x8000 : 0))) {}

  [[nodiscard]] int hardness() const { return bits_ & kMaxHardness; }
  /// How many times the learner has aged the edge since a query last used it.
  [[nodiscard]] int age() const { return (bits_ >> 12) & kMaxAge; }
  /// Whether it was added for a query that calibrates recall, which must not see it.
  [[nodiscard]] bool for_witness() const { return (bits_ & 0x8000) != 0; }
  /// The edge of least worth is the one evicted.
  [[nodiscard]] int worth() const { return hardness() >> age(); }

  [[nodiscard]] EdgeTag with_age(int age) const { return EdgeTag(hardness(), for_witness(), age); }

 private:
  std::uint16_t bits_ = 0;
};

struct ExtraEdge {
  Node target;
  EdgeTag tag;
};

enum class EdgeOutcome { kPresent, kAdded, kEvictedAnother, kRefused };

class FrozenGraph;

/// Out-edges in flat rows: a header with two counts, the base edges, then the extra edges.
///
/// Readers take no lock. Writers change a row under its lock, one word at a time, so a reader may
/// see a mixture of the old row and the new. That can cost a search an edge, but every word it
/// reads is a node that is safe to visit: slots are reused only after all searches that could know
/// them have ended.
class Graph {
 public:
  /// For the work meter: looking through one row.
  static constexpr WorkUnits kRowCost = 60;

  Graph(std::size_t degree, std::size_t max_extra, Room room, const Disk* disk = nullptr);
  /// Each of its rows is still to be counted.
  Graph(std::size_t degree, std::size_t max_extra, Room room, RowStore rows, RowStore tags);
  /// Copies the first `extent` rows.
  Graph(const Graph& other, std::size_t extent, Room room, const Disk* disk = nullptr);
  /// Its rows are those of the saved records, which have so many edges in all.
  Graph(const std::shared_ptr<const SavedNodes>& saved, Room room, const Disk& disk,
        std::size_t base_edges, std::size_t extra_edges);

  /// Makes the first `count` rows usable, up to the capacity. On disk, no row may be edited until
  /// this has been called.
  void grow(std::size_t count);

  [[nodiscard]] std::size_t capacity() const { return capacity_; }
  [[nodiscard]] std::size_t degree() const { return degree_; }
  [[nodiscard]] std::size_t max_extra() const { return max_extra_; }
  [[nodiscard]] std::size_t max_edges() const { return degree_ + max_extra_; }
  [[nodiscard]] std::size_t bytes_per_node() const;
  /// The part of those that goes to disk with the vectors.
  [[nodiscard]] std::size_t row_bytes() const { return rows_.row_bytes() + tags_.row_bytes(); }

  /// Totals over the rows that count: those that have been committed, and not discounted since.
  [[nodiscard]] std::size_t total_base_edges() const { return total_base_; }
  [[nodiscard]] std::size_t total_extra_edges() const { return total_extra_; }
  /// For a row that was filled through words().
  void count_row(Node node) noexcept;
  /// For a node that has left the graph. Its row stays as it is, for searches under way. A saved
  /// row must have been read before.
  void discount_row(Node node) noexcept;

  [[nodiscard]] std::size_t edge_count(Node node) const { return header(node) & 0xffff; }
  [[nodiscard]] std::size_t base_count(Node node) const { return header(node) >> 16; }

  template <class Visit>
  void for_each_edge(Node node, Visit visit) const {
    const Node* words = row(node);
    for (std::size_t i = 1, count = load_shared(*words) & 0xffff; i <= count; ++i)
      visit(load_shared(words[i]));
  }
  void prefetch_edges(Node node) const { rows_.prefetch_row(node, 3 * kCacheLine); }

  /// A node's row as it lies in memory, for when no other thread is writing.
  [[nodiscard]] std::span<Node> words(Node node) const { return {row(node), stride_}; }
  [[nodiscard]] std::span<EdgeTag> tags(Node node) const {
    return {reinterpret_cast<EdgeTag*>(tags_.row(node)), max_extra_};
  }
  [[nodiscard]] std::span<const Node> base_edges(Node node) const {
    return {row(node) + 1, base_count(node)};
  }

  /// Every node but the entry point has a parent, whose base edge to it is never pruned. These
  /// edges form a tree, so every node can be reached.
  [[nodiscard]] Node parent(Node node) const { return load_shared(parents_[node]); }
  void prefetch_parent(Node node) const { __builtin_prefetch(&parents_[node]); }
  void set_parent(Node node, Node parent) { store_shared(parents_[node], parent); }

  /// Locks one row and works on a copy, which commit() publishes. A thread holds one at a time.
  class Editor {
   public:
    Editor(Graph& graph, Node node);
    ~Editor();
    Editor(const Editor&) = delete;
    Editor& operator=(const Editor&) = delete;

    /// A full row evicts its edge of least worth, if that is less than the new edge's.
    EdgeOutcome add_extra(ExtraEdge edge);
    /// Drops extra edges that have become base edges.
    void commit() noexcept;

    std::vector<Node> base;
    std::vector<ExtraEdge> extra;

   private:
    Graph& graph_;
    Node node_;
  };

 private:
  friend class FrozenGraph;

  void count(Node node, std::uint32_t new_header) noexcept;
  [[nodiscard]] Node* row(Node node) const { return reinterpret_cast<Node*>(rows_.row(node)); }
  [[nodiscard]] std::uint32_t header(Node node) const { return load_shared(*row(node)); }

  std::size_t degree_;
  std::size_t max_extra_;
  std::size_t capacity_;
  std::size_t stride_;
  RowStore rows_;
  RowStore tags_;
  Buffer<Node> parents_;
  Buffer<bool> locks_;
  Buffer<bool> counted_;
  std::vector<std::weak_ptr<FrozenGraph>> frozen_;
  // On a line of their own, so that changing them does not slow down the readers of the rest.
  alignas(kCacheLine) std::atomic<std::size_t> total_base_ = 0;
  std::atomic<std::size_t> total_extra_ = 0;
};

}  // namespace vecmend
