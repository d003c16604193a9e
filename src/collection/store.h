#pragma once

#include <filesystem>
#include <functional>
#include <memory>
#include <mutex>
#include <optional>
#include <vector>

#include "collection/change.h"
#include "collection/sqlite.h"

namespace vecmend {

/// The last save of the index.
struct Checkpoint {
  /// Names its file. Zero if there has been none.
  std::int64_t number = 0;
  /// It holds the vectors of every write up to this one.
  Serial serial = 0;
};

/// A collection's database, which is the truth: its settings, its records, and the journal of the
/// vectors that no checkpoint has yet. docs/file-format.md has the tables. Any thread may use it.
class Store {
 public:
  static constexpr const char* kFileName = "records.sqlite3";

  /// The database as it is at one moment.
  class Reader {
   public:
    explicit Reader(Store& store);
    ~Reader();
    Reader(const Reader&) = delete;
    Reader& operator=(const Reader&) = delete;

    /// Nothing if the record has changed since `entry` was made.
    std::optional<StoredRecord> read(const Entry& entry, bool with_metadata = true);
    Bitmap rows_with_document(const std::function<bool(std::string_view)>& matches);
    void for_each_record(const std::function<void(const StoredRecord&)>& visit);
    /// Oldest first. The vectors are float32 as they were given, with no alignment.
    void for_each_journalled(Serial after, std::size_t dim,
                             const std::function<void(Row, const void*)>& visit);

   private:
    Store& store_;
    std::unique_ptr<sqlite::Connection> connection_;
    std::optional<sqlite::Transaction> transaction_;
  };

  explicit Store(const std::filesystem::path& folder);

  /// Nothing until they have first been written, which creates the collection.
  std::optional<CollectionOptions> settings();
  void write_settings(const CollectionOptions& settings);
  Serial last_serial();
  Checkpoint last_checkpoint();

  /// Writes all but the commit, and then has `around_commit` call that.
  void write(const Change& change, VectorsView vectors,
             const std::function<void(const std::function<void()>& commit)>& around_commit);

  void note_checkpoint(Checkpoint checkpoint);
  /// In short steps, between which writers have their turn.
  void trim_journal(Serial up_to);
  /// Rewrites the files with nothing but what is in the tables.
  void scrub();
  void copy_to(const std::filesystem::path& file);

 private:
  void set(const std::string& name, const auto& value);
  std::int64_t integer(const std::string& name);

  std::mutex writing_;
  sqlite::Connection writer_;
  std::mutex pool_mutex_;
  std::vector<std::unique_ptr<sqlite::Connection>> idle_readers_;
};

}  // namespace vecmend
