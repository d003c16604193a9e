#include "collection/recovery.h"

#include <algorithm>
#include <cerrno>
#include <cstring>
#include <utility>

#include "index/engine.h"
#include "support/text.h"
#include "vecmend/hnswlib.h"

namespace vecmend {
namespace {

/// A new collection would delete what it found in its folder.
void refuse_orphans(const Folder& folder, std::string_view cause) {
  std::error_code error;
  for (const auto& entry : std::filesystem::directory_iterator(folder.path(), error)) {
    const std::string name = entry.path().filename().string();
    if ((name.starts_with("index-") && name.ends_with(".vmi")) ||
        (name.starts_with("journal-") && name.ends_with(".vmj") &&
         entry.file_size(error) > sizeof(Journal::Header)))
      throw FormatError(text(folder.name().string(), ": the collection is damaged: its ",
                             kRecordsName, " ", cause));
  }
}

Journal::Header header_of(const Generation& files) {
  return files.journal ? files.journal->read_header() : Journal::Header::of(files.facts());
}

/// The catalog's file only saves reading every record.
Segment::Shared segment_of(const Folder& folder, const Generation& files) {
  const RecordsFacts& facts = files.facts();
  const std::string name = catalog_name(facts.generation);
  Segment::Shared segment;
  if (facts.version > 1 && folder.has(name)) {
    segment = Segment::open(folder.path(name));
  } else {
    RecordsFile::Cursor cursor(files.records);
    std::int64_t position = 0;
    segment = Catalog::index([&]() -> std::optional<StoredRecord> {
      StoredRecord record;
      if (!cursor.read_from(position + 1, record)) return std::nullopt;
      position = record.stamp.position;
      return record;
    });
  }
  if (std::cmp_not_equal(segment->size(), facts.size) || segment->last_serial() > facts.serial)
    throw FormatError(
        text(files.records.name(), ": the file is damaged: some records are missing"));
  return segment;
}

std::shared_ptr<Index> saved_index(const Folder& folder, const RecordsFacts& facts, bool to_write) {
  const std::string name = index_name(facts.generation);
  if (!folder.has(name)) return empty_index(folder, facts.settings);
  const std::filesystem::path path = folder.path(name);
  auto index = std::make_shared<Index>(to_write ? load(path) : Engine::open_shared(path));
  if (index->dim() != facts.settings.dim || index->metric() != facts.settings.metric)
    throw FormatError(text(path.string(), ": it is not the index of this collection"));
  return index;
}

Bitmap as_rows(const std::vector<Id>& ids) {
  return Bitmap(std::vector<Row>(ids.begin(), ids.end()));
}

}  // namespace

std::optional<CollectionOptions> settings_in(const Folder& folder) {
  return despite_checkpoints(folder, [&]() -> std::optional<CollectionOptions> {
    if (!folder.has(kRecordsName)) return refuse_orphans(folder, "is missing"), std::nullopt;
    const Generation files(folder, false);
    if (files.facts().version == 0) return refuse_orphans(folder, "is empty"), std::nullopt;
    return settings_of(files, header_of(files));
  });
}

CollectionOptions settings_of(const Generation& files, const Journal::Header& header) {
  CollectionOptions settings = files.facts().settings;
  settings.recall = header.recall;
  settings.keep_queries = header.keeps_queries != 0;
  return settings;
}

std::shared_ptr<Index> empty_index(const Folder& folder, const CollectionOptions& settings) {
  IndexOptions options{.storage = settings.storage.value()};
  if (options.storage == Storage::kDisk) options.path = folder.path(index_name(0));
  return std::make_shared<Index>(settings.dim.value(), settings.metric.value(), options);
}

// The index's file may be ahead of any moment: it may have the vectors of a write that never came
// to be, and lack those that later writes removed. So the journal is read after it, to its end.
Recovered recover(const Folder& folder, bool to_write) {
  const auto files = std::make_shared<const Generation>(folder, to_write);
  if (files->facts().version == 0)
    throw FormatError(
        text(files->records.name(), ": the collection is damaged: this file is empty"));
  const Journal::Header header = header_of(*files);
  View view({files, segment_of(folder, *files)});
  view.settings = settings_of(*files, header);
  view.index = saved_index(folder, files->facts(), to_write);
  JournalledVectors journalled;
  view.replay(header.sealed, true, [&](const Journal::Frame& frame) { journalled.note(frame); });

  const Bitmap held = as_rows(view.index->ids());
  Bitmap sound = held & view.catalog.rows();
  if (!files->journal) {
    view.backlog.next_row = std::max(held.after_last(), view.catalog.rows().after_last());
    // Format 1 used rows again, so its index may have an older vector under the same one.
    RecordsFile::Cursor(files->records).for_each_journalled([&](Row row, const void*) {
      sound.remove(row);
    });
  }
  Bitmap strays = held - sound;
  Bitmap missing = view.catalog.rows() - sound;
  const std::size_t unsaved = strays.size() + missing.size();
  if (to_write) {
    strays |= as_rows(hnswlib::marked_ids(*view.index));
    if (!strays.empty()) view.index->remove(strays.ids());
    journalled.add_to(*view.index, *files, missing);
  } else {
    hnswlib::mark_deleted(*view.index, strays.ids());
    CollectionOptions in_memory = view.settings;
    if (in_memory.storage != Storage::kFloat16) in_memory.storage = Storage::kFloat32;
    view.recent = empty_index(folder, in_memory);
    journalled.add_to(*view.recent, *files, missing);
    view.recent_rows = shared(std::move(missing));
  }
  if (const std::size_t count = view.index->size() + (view.recent ? view.recent->size() : 0);
      count != view.catalog.size()) {
    throw FormatError(text(folder.name().string(), ": the collection is damaged: it has ",
                           view.catalog.size(), " records, but vectors for ", count,
                           "; restore the whole folder from a backup"));
  }
  return {std::move(view), header, std::move(strays), unsaved};
}

void JournalledVectors::note(const Journal::Frame& frame) {
  const std::vector<Row>& rows = frame.change.filled_rows;
  for (std::size_t i = 0; i < rows.size(); ++i)
    places_.emplace_back(rows[i], frame.vectors + i * ((frame.end - frame.vectors) / rows.size()));
}

void JournalledVectors::add_to(Index& index, const Generation& files, const Bitmap& wanted) const {
  constexpr std::size_t kValuesAtOnce = std::size_t{1} << 25;
  const std::size_t dim = index.dim();
  std::vector<Id> rows;
  std::vector<float> values;
  const auto flush = [&] {
    // The collection must open however full the disk is, or its records could not be deleted.
    if (!rows.empty())
      Engine::of(index).write(AddVectors{{values, dim}, rows, /*needs_room_to_save=*/false});
    rows.clear();
    values.clear();
  };
  const auto room_for = [&](Row row) {
    if (values.size() >= kValuesAtOnce) flush();
    rows.push_back(row);
    values.resize(values.size() + dim);
    return std::as_writable_bytes(std::span(values).last(dim));
  };
  if (files.journal) {
    for (const auto& [row, place] : places_) {
      if (wanted.contains(row)) files.journal->read(place, room_for(row));
    }
  } else {
    RecordsFile::Cursor(files.records).for_each_journalled([&](Row row, const void* vector) {
      if (wanted.contains(row)) std::memcpy(room_for(row).data(), vector, dim * sizeof(float));
    });
  }
  flush();
}

}  // namespace vecmend
