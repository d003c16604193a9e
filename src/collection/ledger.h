#pragma once

#include <functional>
#include <memory>
#include <mutex>

#include "collection/folder_lock.h"
#include "collection/opened.h"
#include "collection/recovery.h"

namespace vecmend {

/// A writer's dealings with its files. Each method puts something on disk, and then publishes the
/// view that has it; or throws, and changes nothing. None touches a folder that has stopped being
/// this collection's. One write, and one save, may be under way at a time.
class Ledger : public Opened {
 public:
  [[nodiscard]] SharedView view() override { return latest(); }

  /// Throws IoError if the files have been removed, replaced or written over.
  void check_is_own() const;

  void save_index();
  /// Saves the index, and puts a new database and an empty journal in the place of the old ones.
  /// `is_erased` says that the index holds nothing of a record that has gone.
  /// Only the database holds the language, so this is also how it changes.
  void save_everything(bool is_erased = false, const std::optional<std::string>& language = {});

 protected:
  /// Takes the lock. Then call open().
  explicit Ledger(Folder held) : Opened(std::move(held)), lock_(folder) {}

  /// Returns how many vectors the index's file lacks, or has too many. Format 1 becomes format 2.
  std::size_t open();
  /// Tries again to cut off a write that failed.
  void close() noexcept;

  /// `write` puts a frame at this place in the journal. `index` has its vectors.
  void commit(const std::function<Journal::Frame(const Journal&, std::uint64_t)>& write,
              std::shared_ptr<Index> index);
  void commit_settings(const CollectionOptions& settings);
  /// Puts an index that has the same vectors in the place of the one in use.
  void adopt(std::shared_ptr<Index> index);

  /// A row that no vector has, in memory or in the index's file. Since rows are not used again, a
  /// file that has a row has the right vector for it, whenever it was saved.
  [[nodiscard]] std::function<Row()> unused_rows(const View& view);

 private:
  /// These need `committing_`.
  void check_is_own(const View& view) const;
  void write_header(const Journal& journal, const Journal::Header& header);

  FolderLock lock_;
  mutable std::mutex committing_;
  Journal::Header header_;
  /// Rows that the index's file may have, though the catalog has forgotten them.
  SharedBitmap shunned_;
  /// Whether a power cut could still bring the last generation back.
  bool owes_folder_sync_ = false;
  Row next_row_ = 0;
};

}  // namespace vecmend
