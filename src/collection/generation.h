#pragma once

#include <functional>
#include <memory>
#include <optional>

#include "collection/catalog.h"
#include "collection/journal.h"
#include "collection/records_file.h"

namespace vecmend {

/// The files that hold the records: a database, and the journal of the writes since. They stay
/// readable for as long as this lives, even after a checkpoint has put others in their place.
struct Generation {
  /// Throws IoError or FormatError.
  Generation(const Folder& folder, bool to_write);
  /// For files that have no names yet.
  Generation(Descriptor database, Descriptor journal_file, const Folder& folder);

  [[nodiscard]] const RecordsFacts& facts() const { return records.facts(); }

  RecordsFile records;
  /// Format 1 has none.
  std::optional<Journal> journal;
};

/// Reads records, wherever they lie. Those that come in the order of adding cost least.
class RecordReader {
 public:
  explicit RecordReader(const Generation& files) : files_(files) {}

  /// The result lasts until the next call. Throws FormatError unless it is what the entry names.
  StoredRecord& read(Entry entry);

 private:
  const Generation& files_;
  std::optional<RecordsFile::Cursor> cursor_;
  StoredRecord record_;
};

/// What the frames of a journal come to, up to some point.
struct Backlog {
  std::uint64_t end = sizeof(Journal::Header);
  /// Where the last one begins, and its checksum.
  std::uint64_t last = 0;
  std::uint32_t last_checksum = 0;
  std::uint64_t vector_bytes = 0;
  /// How many records they add, change or remove.
  std::size_t records = 0;
  bool removes = false;
  Row next_row = 0;

  void add(const Journal::Frame& frame);
};

/// The records of a collection at one moment.
struct RecordsAt {
  /// Those of the database alone, whose segment this is.
  RecordsAt(std::shared_ptr<const Generation> generation, const Segment::Shared& segment);

  /// Takes in the next frame. If that fails, nothing has changed.
  void apply(const Journal::Frame& frame);

  /// Takes in the frames up to `sealed`, and if asked any whole ones beyond, which a power cut may
  /// have left without their seal. It shows each to `visit`. If it throws, this is of no more use.
  void replay(std::uint64_t sealed, bool goes_beyond,
              const std::function<void(const Journal::Frame&)>& visit);

  [[nodiscard]] bool holds_removed() const {
    return files->facts().holds_removed || backlog.removes;
  }

  std::shared_ptr<const Generation> files;
  Catalog catalog;
  Backlog backlog;
};

}  // namespace vecmend
