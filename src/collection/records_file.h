#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <mutex>
#include <optional>
#include <vector>

#include "collection/folder.h"
#include "collection/record.h"
#include "collection/sqlite.h"
#include "vecmend/collection.h"

namespace vecmend {

inline constexpr std::int64_t kCollectionVersion = 2;

/// What a database says of itself and of its collection.
struct RecordsFacts {
  /// Zero if the database is empty, and is no collection's yet.
  std::int64_t version = kCollectionVersion;
  CollectionOptions settings{};
  /// A random number, which tells one collection from another.
  std::int64_t identity = 0;
  /// Names the files that go with it.
  std::int64_t generation = 1;
  /// Of the last write that it holds.
  Serial serial = 0;
  std::int64_t size = 0;
  Row next_row = 0;
  /// Whether the index may still hold the vector of a record that has gone.
  bool holds_removed = false;
};

/// The records as of a checkpoint, in an SQLite database that never changes. Any thread may use it.
class RecordsFile {
 public:
  /// Reads records by position. Those that come in order cost least.
  class Cursor {
   public:
    explicit Cursor(const RecordsFile& file);
    ~Cursor();
    Cursor(const Cursor&) = delete;
    Cursor& operator=(const Cursor&) = delete;

    /// Reads the first record at or after the position, and returns false if there is none.
    bool read_from(std::int64_t position, StoredRecord& record);

    /// For format 1, whose journal is a table. Oldest first, as float32 with no alignment.
    void for_each_journalled(const std::function<void(Row, const void*)>& visit);

   private:
    const RecordsFile& file_;
    std::unique_ptr<sqlite::Connection> connection_;
    std::unique_ptr<sqlite::Cursor> rows_;
    std::int64_t position_ = 0;
  };

  /// Fills an empty file. `next` gives the records in the order of their positions, and then null.
  static void write(const Descriptor& file, const std::string& name, const RecordsFacts& facts,
                    const std::function<const StoredRecord*()>& next);

  /// Moves what a killed writer of format 1 left in its write-ahead log into the database, and
  /// removes the log, which SQLite would otherwise apply to the next database of that name.
  static void absorb_log(const Folder& folder);

  explicit RecordsFile(const Folder& folder);
  RecordsFile(Descriptor file, std::string name);

  [[nodiscard]] const RecordsFacts& facts() const { return facts_; }
  [[nodiscard]] const std::string& name() const { return name_; }
  [[nodiscard]] std::uint64_t bytes() const { return status_.size; }
  [[nodiscard]] std::size_t memory_bytes() const;

  /// Whether the database in that folder is still this one, as it was opened.
  [[nodiscard]] bool is_in(const std::filesystem::path& folder) const;

 private:
  [[nodiscard]] std::unique_ptr<sqlite::Connection> connect() const;
  void read_facts();

  std::string name_;
  Descriptor file_;
  FileStatus status_;
  Descriptor log_;
  std::optional<FileStatus> log_status_;
  RecordsFacts facts_;
  mutable std::mutex mutex_;
  mutable std::vector<std::unique_ptr<sqlite::Connection>> idle_;
};

}  // namespace vecmend
