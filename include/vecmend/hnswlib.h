#pragma once

#include <filesystem>
#include <span>
#include <vector>

#include "vecmend/index.h"

/// A way in for indexes and programs that come from hnswlib.
namespace vecmend::hnswlib {

/// Opens a file saved by hnswlib 0.8, keeping its bottom-level graph, labels and deletion marks.
/// The file does not record its metric. `options.degree` and `ef_construction` come from the file.
Index import_file(const std::filesystem::path& path, Metric metric,
                  const IndexOptions& options = {}, const WorkOptions& work = {});

/// hnswlib's replace_deleted can leave one label on several live records, and does not record which
/// is the newest. The last in the file is kept, as hnswlib's get_items finds it after a load. This
/// form also gives the label of each record that was left out.
Index import_file(const std::filesystem::path& path, Metric metric, const IndexOptions& options,
                  const WorkOptions& work, std::vector<Id>& repeated_labels);

/// Hides vectors in a way that can be undone, also after a save. A marked vector is not in the
/// index for any other purpose; add() replaces it, and remove() and compact() discard it for good.
void mark_deleted(Index& index, std::span<const Id> ids);
void unmark_deleted(Index& index, std::span<const Id> ids);
std::vector<Id> marked_ids(const Index& index);

/// Values that hnswlib programs expect an index to remember. vecmend saves them and no more.
struct Settings {
  std::size_t max_elements = 0;
  std::size_t m = 0;
  std::size_t ef_construction = 0;
};

Settings settings(const Index& index);
void set_settings(Index& index, const Settings& settings);

}  // namespace vecmend::hnswlib
