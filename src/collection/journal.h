#pragma once

#include <array>
#include <cstdint>
#include <functional>
#include <optional>
#include <span>
#include <string>

#include "collection/record.h"
#include "collection/records_file.h"
#include "platform/file.h"

namespace vecmend {

/// The writes since the database was made, each as one frame at the end of a file. A frame never
/// changes, so any thread of any process may read one with no lock.
class Journal {
 public:
  /// The start of the file, which is the only part that is written over. It fits in a sector.
  struct Header {
    std::array<char, 8> magic{'\x89', 'V', 'M', 'J', 'N', 'L', '\r', '\n'};
    std::int64_t identity = 0;
    std::int64_t generation = 0;
    /// The frames up to here are on disk. Readers follow it, so they see no write that may fail.
    std::uint64_t sealed = sizeof(Header);
    /// How often the index's file has been replaced.
    std::uint64_t saves = 0;
    double recall = 0;
    std::uint32_t keeps_queries = 0;
    std::uint32_t checksum = 0;

    static Header of(const RecordsFacts& facts);
    bool operator==(const Header&) const = default;
  };

  /// Where a frame lies, and what is known of it.
  struct Frame {
    /// Without its documents.
    Change change;
    /// Of the vector of the first row that is filled. The others follow it.
    std::uint64_t vectors = 0;
    std::uint64_t end = 0;
    std::uint32_t checksum = 0;
  };

  /// It goes with the database that has these facts.
  Journal(Descriptor file, std::string name, const RecordsFacts& facts);

  [[nodiscard]] const std::string& name() const { return name_; }
  [[nodiscard]] FileStatus status() const { return status_of(file_, name_); }

  /// Throws FormatError if it is damaged, or another database's.
  [[nodiscard]] Header read_header() const;
  /// Nothing unless a whole frame lies there.
  [[nodiscard]] std::optional<Frame> read_frame(std::uint64_t at) const;
  /// Whether the frame that had this checksum still begins there.
  [[nodiscard]] bool has_frame(std::uint64_t at, std::uint32_t checksum) const;
  /// Of a frame that has been read or written.
  void read_record(std::uint64_t at, StoredRecord& record) const;
  void read(std::uint64_t at, std::span<std::byte> out) const;

  void write_header(Header header) const;
  /// `vectors` has one for each row that is filled. `complete` is given each record and its number
  /// just before it is written, so that not all of their documents need be in memory at once.
  [[nodiscard]] Frame write_frame(
      std::uint64_t at, Change change, VectorsView vectors,
      const std::function<void(std::size_t, StoredRecord&)>& complete = {}) const;
  /// Copies frames to the start of another journal.
  void copy_frames(std::uint64_t first, std::uint64_t last, const Journal& to) const;
  void sync() const;
  void cut(std::uint64_t length) const;

 private:
  Descriptor file_;
  std::string name_;
  std::int64_t identity_;
  std::int64_t generation_;
  std::size_t dim_;
};

}  // namespace vecmend
