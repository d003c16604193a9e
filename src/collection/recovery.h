#pragma once

#include <cstddef>
#include <optional>
#include <utility>
#include <vector>

#include "collection/view.h"

namespace vecmend {

struct Recovered {
  View view;
  Journal::Header header;
  /// The rows of the index's file that no record has. No new vector may get one.
  Bitmap strays;
  /// How many vectors the index's file lacks, or has too many.
  std::size_t unsaved;
};

/// Opens the last checkpoint, and applies the journal to it. It writes nothing. Throws IoError or
/// FormatError.
Recovered recover(const Folder& folder, bool to_write);

/// The settings of the collection in a folder. Nothing if it has none, and has lost none.
std::optional<CollectionOptions> settings_in(const Folder& folder);

/// A database's settings, with those that have changed since it was made.
CollectionOptions settings_of(const Generation& files, const Journal::Header& header);

/// An index with no vectors. One on disk keeps its working files in the folder.
std::shared_ptr<Index> empty_index(const Folder& folder, const CollectionOptions& settings);

/// Where the vectors of some frames lie.
class JournalledVectors {
 public:
  void note(const Journal::Frame& frame);
  /// Adds the vectors whose rows are wanted. In format 1 they come from the database instead.
  void add_to(Index& index, const Generation& files, const Bitmap& wanted) const;

 private:
  std::vector<std::pair<Row, std::uint64_t>> places_;
};

/// Returns `attempt()`. A reader may meet a checkpoint that is removing the files it came for, and
/// then it tries again.
auto despite_checkpoints(const Folder& folder, const auto& attempt) {
  for (;;) {
    const std::optional<FileStatus> before = status_of(folder.path(kRecordsName));
    try {
      return attempt();
    } catch (const Error&) {
      if (is_unchanged(before, status_of(folder.path(kRecordsName)))) throw;
    }
  }
}

}  // namespace vecmend
