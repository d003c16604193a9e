#pragma once

#include <cstddef>
#include <filesystem>
#include <memory>

#include "platform/buffer.h"
#include "platform/file.h"
#include "platform/scratch_file.h"
#include "platform/shared_bits.h"
#include "storage/node.h"
#include "storage/saved_nodes.h"

namespace vecmend {

/// Where an index on disk keeps its rows.
struct Disk {
  /// For working files.
  std::filesystem::path folder;
  /// The saved index that it was opened from, if it was. It is never written to.
  std::shared_ptr<const Source> file{};
};

/// A row of bytes for each slot, in memory or on disk.
///
/// On disk, a row stays in its saved record until it is first written, and lies in a scratch file
/// from then on. So the saved index stays whole, whatever happens to the process.
class RowStore {
 public:
  /// In memory if `disk` is null.
  RowStore(std::size_t row_bytes, Room room, const Disk* disk);
  RowStore(std::size_t row_bytes, Memory rows);
  /// Its first rows lie this far into the saved records.
  RowStore(std::size_t row_bytes, std::size_t capacity, const Disk& disk,
           std::shared_ptr<const SavedNodes> saved, std::size_t offset);

  [[nodiscard]] std::size_t row_bytes() const { return row_bytes_; }
  [[nodiscard]] bool is_on_disk() const { return scratch_ != nullptr; }
  [[nodiscard]] std::size_t saved_rows() const { return saved_rows_; }
  [[nodiscard]] const SavedNodes* saved() const { return saved_.get(); }

  /// Makes the first `count` rows usable, and the new ones writable.
  void grow(std::size_t count);
  /// The same for saved rows. Either may throw IoError, and one thread at a time may call them.
  void make_writable(std::size_t first, std::size_t last);

  /// Throws FormatError if the row is in a saved record that is damaged.
  [[nodiscard]] std::byte* row(Node node) const {
    return scratch_ ? row_on_disk(node) : rows_ + node * row_bytes_;
  }
  /// The row, moved to where it can be changed. It must be writable.
  [[nodiscard]] std::byte* own(Node node) noexcept {
    if (is_saved(node)) move_out(node);
    return rows_ + node * row_bytes_;
  }

  /// Asks for the start of a row. If it is not in memory, that starts a read, so that the reads of
  /// several rows overlap.
  void prefetch_row(Node node, std::size_t bytes) const {
    prefetch(scratch_ ? ask_disk_for(node) : rows_ + node * row_bytes_, bytes);
  }

 private:
  [[nodiscard]] bool is_saved(Node node) const { return node < saved_rows_ && !moved_.has(node); }
  [[nodiscard]] std::span<std::byte> holder(Node node, bool is_in_record) const;
  [[nodiscard]] std::byte* row_on_disk(Node node) const;
  [[nodiscard]] const std::byte* ask_disk_for(Node node) const;
  void move_out(Node node) noexcept;

  std::size_t row_bytes_;
  Memory memory_;
  std::unique_ptr<ScratchFile> scratch_;
  std::byte* rows_;
  std::shared_ptr<const SavedNodes> saved_;
  std::size_t saved_rows_ = 0;
  std::size_t offset_ = 0;
  SharedBits moved_;
};

}  // namespace vecmend
