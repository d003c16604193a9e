#pragma once

#include <deque>
#include <filesystem>
#include <functional>
#include <memory>

#include "collection/view.h"

namespace vecmend {

/// The files of a generation, as they are being written. They have no names until they are whole
/// and on disk, so a kill leaves nothing behind. Naming the database is what puts them all in
/// force.
class Draft {
 public:
  /// Each file gets the permissions of the one at `model`, if there is one.
  Draft(const Folder& folder, const RecordsFacts& facts, std::filesystem::path model);
  /// Takes back the names that it gave, unless it is in force.
  ~Draft();
  Draft(const Draft&) = delete;
  Draft& operator=(const Draft&) = delete;

  void write_index(const Index& index);
  /// Writes the database and the catalog, of no records if `from` is null.
  void write_records(const RecordsAt* from);

  // The rest need the records to have been written.

  /// Its journal is empty, and has no header yet.
  [[nodiscard]] const std::shared_ptr<const Generation>& files() const { return files_; }
  /// Names the index and the catalog, which nothing reads yet.
  void name_derived_files();
  /// Completes the journal, and names it and the database. It may throw and yet be in force, if
  /// only the folder could not be synced.
  void commit(const Journal::Header& header);
  [[nodiscard]] bool is_in_force() const;

 private:
  ReplacingFile& add_file(std::string_view name);

  const Folder& folder_;
  RecordsFacts facts_;
  std::filesystem::path model_;
  /// The last two are the journal and the database.
  std::deque<ReplacingFile> drafts_;
  std::size_t named_ = 0;
  std::shared_ptr<const Generation> files_;
};

/// What a database made from this view says of itself.
RecordsFacts facts_of(const View& view, std::int64_t generation);

/// Makes an empty collection in a folder.
void create_collection(const Folder& folder, const CollectionOptions& settings);

/// Writes an index into a file, and puts that on disk.
void write_index_to(ReplacingFile& file, const Index& index);

}  // namespace vecmend
