#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <span>
#include <vector>

#include "lists/centres.h"

namespace vecmend {

/// The nodes of a graph, in clusters. Each node is an entry of bits in two cells, which code how it
/// differs from their centres. Every entry names a node that is in the graph.
///
/// Scoring an entry costs a thirtieth as much as following an edge. So a search scans the cells
/// nearest its query, and walks from their best entries only to find what lies in other cells.
///
/// A copy shares its cells with the original, and a change replaces a cell whole. So a snapshot's
/// cells never change, and a write copies little.
class Cells {
 public:
  struct Cell {
    std::shared_ptr<const std::uint8_t> blocks;
    std::uint32_t size = 0;
    /// Whether the blocks have memory of their own, and are no part of packed().
    bool is_apart = false;
  };

  /// How many axes an entry has bits for. Zero if the codes are too short to gain from cells.
  static std::size_t axes_for(const Space& space);

  /// Makes room for cells of these sizes, side by side, for the caller to fill. The coder is for
  /// the entries, and has as many axes as the centres' has. `filled` may hold them already.
  Cells(std::shared_ptr<const Centres> centres, std::shared_ptr<const BitCoder> entry_coder,
        std::span<const std::uint32_t> sizes, Memory filled = {});
  [[nodiscard]] std::span<std::uint8_t> packed() const { return {packed_->data(), packed_bytes_}; }
  /// Writes entries from the place `first` on, before the cell is shared. Unless they are its last,
  /// they must end a block.
  void fill(std::size_t cell, const Codes& codes, std::span<const Node> members,
            std::size_t first) const;

  [[nodiscard]] const Centres& centres() const { return *centres_; }
  [[nodiscard]] const BitCoder& coder() const { return *coder_; }
  [[nodiscard]] std::size_t count() const { return centres_->count(); }
  [[nodiscard]] std::size_t entries() const { return entries_; }
  [[nodiscard]] const Cell& operator[](std::size_t cell) const {
    return (*pages_[cell / kPage])[cell % kPage];
  }
  [[nodiscard]] std::size_t memory_bytes() const;

  void add(std::size_t cell, const Codes& codes, std::span<const Node> members);
  void erase_if(std::size_t cell, const std::function<bool(Node)>& unwanted);

  [[nodiscard]] bool holds(std::size_t cell, Node node) const;

  /// Whether so many cells have been replaced that most of packed() is waste. It is freed once all
  /// have.
  [[nodiscard]] bool is_wasteful() const {
    return packed_cells_ > 0 && 2 * packed_cells_ < count();
  }
  void set_apart(std::size_t cell);

  /// The same cells, in which node n has become `places[n]`.
  [[nodiscard]] Cells renumbered(std::span<const Node> places) const;

  /// How many entries have been added since the centres were chosen, and how many there were then.
  std::uint64_t entries_added = 0;
  std::uint64_t entries_at_clustering = 0;

 private:
  static constexpr std::size_t kPage = 64;
  using Page = std::array<Cell, kPage>;

  void write(std::size_t cell, const Codes& codes, std::span<const Node> members,
             std::uint8_t* blocks, std::size_t first) const;
  /// Gives the cell new blocks, which the caller fills.
  std::uint8_t* replace(std::size_t cell, std::size_t size);
  /// The same, with its old entries and room for more.
  std::uint8_t* enlarge(std::size_t cell, std::size_t more);

  std::shared_ptr<const Centres> centres_;
  std::shared_ptr<const BitCoder> coder_;
  std::shared_ptr<Buffer<std::uint8_t>> packed_;
  std::size_t entries_ = 0;
  std::size_t packed_bytes_ = 0;
  std::size_t packed_cells_;
  std::size_t bytes_apart_ = 0;
  std::vector<std::shared_ptr<const Page>> pages_;
};

}  // namespace vecmend
