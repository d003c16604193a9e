#pragma once

#include <atomic>
#include <functional>
#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <shared_mutex>
#include <string>

#include "collection/folder.h"
#include "collection/view.h"
#include "text/inverted_index.h"

namespace vecmend {

/// A collection's inverted indexes: one of its documents, and one for each field of sparse vectors.
///
/// Writes know nothing of them. A search brings the one that it needs up to date, by indexing the
/// records that were written since the last, so the records are the only truth. The writer saves an
/// index now and then, only to spare the next opening that work. Each document in the file bears
/// its record's stamp, so a file of any age is safe to start from, and so is none.
class Postings {
 public:
  /// A view, and an index of just its records. A search that needs a later one waits until it goes.
  struct Pinned {
    SharedView view;
    const InvertedIndex& index;
    std::shared_lock<std::shared_mutex> lock;
  };

  Postings(const Folder& folder, std::function<SharedView()> latest_view)
      : folder_(folder), latest_view_(std::move(latest_view)) {}

  /// Of the documents, unless a field is given.
  Pinned pin(const std::optional<std::string>& sparse_field, const WorkOptions& work);

  /// Only the writer's are saved. Call it before any search.
  void allow_saving() { is_writers_ = true; }

  /// Removes the files, and with them all that they held of records that are gone.
  void erase();

  [[nodiscard]] std::size_t memory_bytes() const { return memory_bytes_; }

 private:
  struct Kept {
    /// That of its terms. It is empty while the index is not whole.
    std::string language;
    InvertedIndex index;
    /// It has every write to these files up to this one.
    std::weak_ptr<const Generation> files;
    Serial serial = 0;
    /// How many of its changes the file lacks.
    std::size_t unsaved = 0;
    std::shared_mutex use;
  };

  const Folder& folder_;
  std::function<SharedView()> latest_view_;
  bool is_writers_ = false;
  /// Whoever holds it may change an index, once the searches that use it have ended.
  std::mutex gate_;
  std::map<std::optional<std::string>, Kept> kept_;
  std::atomic<std::size_t> memory_bytes_ = 0;
};

}  // namespace vecmend
