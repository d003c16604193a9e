#include "collection/plan.h"

#include <unordered_map>
#include <utility>

#include "storage/arithmetic.h"

namespace vecmend {
namespace {

constexpr std::size_t kMostCarried = std::size_t{256} << 20;

double length_taken_out(VectorsView vectors, std::size_t row) {
  std::vector<float> given(vectors.dim());
  vectors.read(row, given);
  std::vector<float> stored = given;
  const double length = normalise(stored);
  return stored == given ? 1 : length;
}

void overlay(StoredRecord& record, const RecordBatch& batch, std::size_t row) {
  if (!batch.documents.empty() && batch.documents[row]) record.document = batch.documents[row];
  if (batch.metadata.empty()) return;
  for (const auto& [name, value] : batch.metadata[row]) {
    if (std::holds_alternative<std::monostate>(value)) {
      record.metadata.erase(name);
    } else {
      record.metadata.insert_or_assign(record.metadata.end(), name, value);
    }
  }
}

}  // namespace

StoredRecord read_settled(Store::Reader& reader, const Entry& entry, bool with_metadata) {
  std::optional<StoredRecord> record = reader.read(entry, with_metadata);
  if (!record)
    throw FormatError("another program has changed the collection's database; open it again");
  return std::move(*record);
}

Change plan_upsert(const Catalog& catalog, Store& store, const RecordBatch& batch, WriteMode mode,
                   Metric metric) {
  Change change{catalog.serial() + 1};
  Store::Reader reader(store);
  const bool has_vectors = batch.vectors.rows() > 0;
  std::int64_t position = catalog.next_position();
  std::unordered_map<std::string_view, std::size_t> places;
  std::size_t carried = 0;
  for (std::size_t row = 0; row < batch.keys.size(); ++row) {
    const std::string& key = batch.keys[row];
    const Entry* old = catalog.find(key);
    if (mode == WriteMode::kAddNew ? old != nullptr || places.contains(key)
                                   : mode == WriteMode::kUpdate && old == nullptr)
      continue;
    const auto [place, is_first] = places.try_emplace(key, change.new_records.size());
    if (is_first) {
      change.new_records.push_back(old != nullptr ? read_settled(reader, *old)
                                                  : StoredRecord{{key, position++}});
      if (old != nullptr) change.old_records.push_back({*old, change.new_records.back().metadata});
    }
    StoredRecord& record = change.new_records[place->second];
    record.entry.serial = change.serial;
    if (mode == WriteMode::kReplace) record = {std::move(record.entry)};
    overlay(record, batch, row);
    // What a record keeps is in memory until the commit, however small the batch that changes it.
    const bool keeps_document = batch.documents.empty() || !batch.documents[row];
    if (is_first && keeps_document && record.document) carried += record.document->size();
    if (carried > kMostCarried)
      throw InvalidArgument(
          "one write may change records that keep at most 256 MiB of documents; split it");
    if (!has_vectors) continue;
    // A new vector gets a row of its own, so that the old record stays whole until the commit.
    if (is_first) {
      if (old != nullptr) change.freed_rows.push_back(old->row);
      record.entry.row = catalog.unused_row(change.filled_rows.size());
      change.filled_rows.push_back(record.entry.row);
      change.sources.emplace_back();
    }
    change.sources[place->second] = row;
    if (metric == Metric::kCosine) record.entry.length = length_taken_out(batch.vectors, row);
  }
  return change;
}

Change plan_removal(const Catalog& catalog, Store& store, std::span<const Entry* const> entries) {
  Change change{catalog.serial() + 1};
  Store::Reader reader(store);
  for (const Entry* entry : entries) {
    change.old_records.push_back({*entry, read_settled(reader, *entry).metadata});
    change.freed_rows.push_back(entry->row);
  }
  return change;
}

}  // namespace vecmend
