#include "vecmend/hnswlib.h"

#include "index/engine.h"
#include "io/hnswlib_file.h"

namespace vecmend::hnswlib {

Index import_file(const std::filesystem::path& path, Metric metric, const IndexOptions& options,
                  const WorkOptions& work) {
  std::vector<Id> repeated_labels;
  return import_file(path, metric, options, work, repeated_labels);
}

Index import_file(const std::filesystem::path& path, Metric metric, const IndexOptions& options,
                  const WorkOptions& work, std::vector<Id>& repeated_labels) {
  repeated_labels.clear();
  Index index = Engine::wrap(read_hnswlib(Source(path), metric, options, work, &repeated_labels));
  Engine::of(index).write(AdoptGraph{}, work);
  return index;
}

void mark_deleted(Index& index, std::span<const Id> ids) {
  Engine::of(index).write(MarkVectors{ids, true});
}

void unmark_deleted(Index& index, std::span<const Id> ids) {
  Engine::of(index).write(MarkVectors{ids, false});
}

std::vector<Id> marked_ids(const Index& index) {
  return Engine::of(index).pin()->slots->ids(Presence::kMarked);
}

Settings settings(const Index& index) {
  return Engine::of(index).hnswlib_settings();
}

void set_settings(Index& index, const Settings& settings) {
  Engine::of(index).write(settings);
}

}  // namespace vecmend::hnswlib
