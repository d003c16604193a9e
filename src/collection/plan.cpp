#include "collection/plan.h"

#include <unordered_map>
#include <utility>

#include "collection/metadata.h"
#include "storage/arithmetic.h"

namespace vecmend {
namespace {

double length_taken_out(VectorsView vectors, std::size_t row) {
  std::vector<float> given(vectors.dim());
  vectors.read(row, given);
  std::vector<float> stored = given;
  const double length = normalise(stored);
  return stored == given ? 1 : length;
}

void overlay_metadata(StoredRecord& record, const RecordBatch& batch, std::size_t row) {
  if (batch.metadata.empty() || batch.metadata[row].empty()) return;
  Metadata metadata = metadata_from_json(record.metadata);
  for (const auto& [name, value] : batch.metadata[row]) {
    if (std::holds_alternative<std::monostate>(value)) {
      metadata.erase(name);
    } else {
      metadata.insert_or_assign(metadata.end(), name, value);
    }
  }
  record.metadata = metadata_to_json(metadata);
}

}  // namespace

void PlannedWrite::complete(std::size_t number, StoredRecord& record, RecordReader& reader) const {
  if (const auto* given = std::get_if<const std::string*>(&documents[number]))
    record.document = **given;
  if (const auto* old = std::get_if<Entry>(&documents[number]))
    record.document = std::move(reader.read(*old).document);
}

PlannedWrite plan_upsert(const View& view, const RecordBatch& batch, WriteMode mode,
                         const std::function<Row()>& unused_row) {
  PlannedWrite planned{{view.catalog.serial() + 1}};
  Change& change = planned.change;
  RecordReader reader(*view.files);
  std::int64_t position = view.catalog.next_position();
  std::unordered_map<std::string_view, std::size_t> places;
  for (std::size_t row = 0; row < batch.keys.size(); ++row) {
    const std::string& key = batch.keys[row];
    const std::optional<Entry> old = view.catalog.find(key);
    if (mode == WriteMode::kAddNew ? old || places.contains(key)
                                   : mode == WriteMode::kUpdate && !old)
      continue;
    const auto [place, is_first] = places.try_emplace(key, change.new_records.size());
    if (is_first) {
      change.new_records.push_back({.stamp = old ? old->stamp() : Stamp{position++}, .key = key});
      planned.documents.emplace_back();
      if (old) change.old_rows.push_back(old->row());
    }
    StoredRecord& record = change.new_records[place->second];
    auto& document = planned.documents[place->second];
    if (mode == WriteMode::kReplace) {
      record.metadata.clear();
      document = {};
    } else if (is_first && old) {
      StoredRecord& kept = reader.read(*old);
      record.length = kept.length;
      record.metadata = std::move(kept.metadata);
      if (kept.document) document = *old;
    }
    record.stamp.serial = change.serial;
    overlay_metadata(record, batch, row);
    if (!batch.documents.empty() && batch.documents[row]) {
      document = &*batch.documents[row];
      planned.bytes += batch.documents[row]->size();
    }
    planned.bytes += key.size() + record.metadata.size();
    if (batch.vectors.rows() == 0) continue;
    if (is_first) {
      record.stamp.row = change.filled_rows.emplace_back(unused_row());
      planned.sources.emplace_back();
      planned.replaced.push_back(old ? Id{old->row()} : kNoId);
    }
    planned.sources[place->second] = row;
    if (view.settings.metric == Metric::kCosine)
      record.length = length_taken_out(batch.vectors, row);
  }
  return planned;
}

}  // namespace vecmend
