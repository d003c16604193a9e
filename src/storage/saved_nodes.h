#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <string>
#include <vector>

#include "platform/buffer.h"
#include "platform/shared_bits.h"
#include "storage/node.h"

namespace vecmend {

/// Where the parts of a node lie in its record: its edges, its vector, its edges' tags, zeros, and
/// a checksum. They lie together so that one read serves a hop, and the rerank after it.
struct RecordLayout {
  static constexpr std::size_t kPage = 4096;

  RecordLayout(std::size_t dim, std::size_t degree, std::size_t max_extra);

  /// It covers the slot's number too, so that a record in the wrong place fails.
  [[nodiscard]] std::uint32_t checksum(Node node, const std::byte* record) const;

  std::size_t most_base;
  std::size_t most_extra;
  std::size_t vector_offset;
  std::size_t tags_offset;
  std::size_t bytes;
};

/// The records of a saved index, left in its file. Each is checked when it is first read.
class SavedNodes {
 public:
  /// `in_graph` has an entry for each record, and says which of them edges may lead to.
  SavedNodes(Memory records, RecordLayout layout, std::vector<bool> in_graph, std::string name);

  [[nodiscard]] std::size_t size() const { return in_graph_.size(); }
  [[nodiscard]] bool was_in_graph(Node node) const { return in_graph_[node]; }
  [[nodiscard]] const RecordLayout& layout() const { return layout_; }

  [[nodiscard]] std::span<std::byte> unchecked(Node node) const {
    return {records_.data() + node * layout_.bytes, layout_.bytes};
  }

  /// Throws FormatError if the record is damaged, or holds something impossible.
  void check_once(Node node) const {
    if (!checked_.has(node)) check(node);
  }
  void prefetch_check(Node node) const { checked_.prefetch_flag(node); }

 private:
  void check(Node node) const;

  Memory records_;
  RecordLayout layout_;
  std::vector<bool> in_graph_;
  std::string name_;
  SharedBits checked_;
};

}  // namespace vecmend
