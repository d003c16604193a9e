#include "collection/reading.h"

#include <algorithm>
#include <numeric>
#include <optional>
#include <utility>

#include "storage/arithmetic.h"
#include "support/text.h"

namespace vecmend {
namespace {

[[noreturn]] void throw_out_of_step() {
  throw FormatError("another program has changed the collection's database; open it again");
}

bool needs_database(Parts parts) {
  return parts.metadata || parts.documents;
}

}  // namespace

std::shared_ptr<const Bitmap> Reading::select(const Selector& selector) const {
  return catalog.select(selector, [this](const auto& matches) {
    return Store::Reader(store).rows_with_document(matches);
  });
}

std::vector<const Entry*> Reading::list(const Selector& selector, const GetOptions& options) const {
  const std::shared_ptr<const Bitmap> rows = select(selector);
  const bool by_key = selector.keys && !options.in_stored_order;
  std::vector<const Entry*> entries;
  if (by_key) {
    for (const std::string& key : *selector.keys) {
      if (const Entry* entry = catalog.find(key); entry != nullptr && rows->contains(entry->row))
        entries.push_back(entry);
    }
  } else {
    for (const Row row : rows->rows()) entries.push_back(catalog.at(row));
  }
  const auto first =
      entries.begin() + static_cast<std::ptrdiff_t>(std::min(options.offset, entries.size()));
  const auto last = first + static_cast<std::ptrdiff_t>(
                                std::min<std::size_t>(options.limit, entries.end() - first));
  if (!by_key) {
    const auto is_earlier = [](const Entry* a, const Entry* b) {
      return a->position < b->position;
    };
    std::nth_element(entries.begin(), last, entries.end(), is_earlier);
    std::nth_element(entries.begin(), first, last, is_earlier);
    std::sort(first, last, is_earlier);
  }
  return {first, last};
}

bool Reading::fill(std::span<const Entry* const> entries, Parts parts, Store::Reader* reader,
                   Records& records) const {
  records.keys.reserve(entries.size());
  const std::size_t dim = parts.vectors ? index.dim() : 0;
  const std::size_t vector_bytes = dim * sizeof(float);
  for (const Entry* entry : entries) {
    gathered += sizeof(std::string) + entry->key.size() + vector_bytes;
    if (gathered > parts.most_bytes)
      throw InvalidArgument(text("the answer is over ", parts.most_bytes >> 20,
                                 " MiB; ask for fewer records at a time"));
    records.keys.push_back(entry->key);
    if (reader == nullptr) continue;
    std::optional<StoredRecord> record = reader->read(*entry, parts.metadata);
    if (!record) return false;
    gathered += record->bytes;
    if (parts.metadata) records.metadata.push_back(std::move(record->metadata));
    if (parts.documents) records.documents.push_back(std::move(record->document));
  }
  if (!parts.vectors) return true;
  std::vector<Id> rows;
  for (const Entry* entry : entries) rows.push_back(entry->row);
  records.vectors = index.get(rows);
  for (std::size_t i = 0; i < entries.size(); ++i) {
    if (entries[i]->length == 1) continue;
    for (float& value : std::span(records.vectors).subspan(i * dim, dim))
      value = saturate(value * entries[i]->length);
  }
  return true;
}

Records Reading::get(const Selector& selector, const GetOptions& options) const {
  const std::shared_lock commits(commit_lock);
  const std::vector<const Entry*> entries = list(selector, options);
  std::optional<Store::Reader> reader;
  if (needs_database(options.parts)) reader.emplace(store);
  Records records;
  if (!fill(entries, options.parts, reader ? &*reader : nullptr, records)) throw_out_of_step();
  return records;
}

std::vector<std::size_t> Reading::try_search(VectorsView queries, const QueryOptions& options,
                                             double recall, bool holds_commits,
                                             const WorkOptions& work,
                                             std::vector<Records>& answers) const {
  const Selector& among = options.among;
  std::shared_ptr<const Bitmap> rows;
  Serial serial = 0;
  std::size_t k = options.k;
  {
    std::shared_lock commits(commit_lock, std::defer_lock);
    if (!holds_commits && Catalog::reads_documents(among.where)) commits.lock();
    const std::shared_lock lock(catalog_lock);
    serial = catalog.serial();
    // While a write is under way, the index has vectors that are no record's.
    if (holds_commits || among.keys || !among.where.json().empty() ||
        index.size() != catalog.size())
      rows = select(among);
    k = std::min(k, std::max<std::size_t>(rows ? rows->size() : catalog.size(), 1));
  }
  const Neighbours found = index.search(
      queries, {.k = k, .recall = recall, .filter = rows ? Filter(*rows) : Filter()}, work);

  answers.resize(queries.rows());
  std::optional<Store::Reader> reader;
  if (needs_database(options.parts)) reader.emplace(store);
  std::vector<std::size_t> touched;
  std::vector<const Entry*> entries;
  for (std::size_t query = 0; query < queries.rows(); ++query) {
    const std::shared_lock lock(catalog_lock);
    entries.clear();
    for (const Id row : found.ids_of(query)) {
      if (row != kNoId) entries.push_back(catalog.at(row));
    }
    // A record that is replaced leaves its row, and a filter does not have its new one.
    const bool is_whole = std::ranges::all_of(entries,
                                              [&](const Entry* entry) {
                                                return entry != nullptr && entry->serial <= serial;
                                              }) &&
                          (catalog.serial() == serial || (entries.size() == options.k && !rows));
    if (is_whole && fill(entries, options.parts, reader ? &*reader : nullptr, answers[query])) {
      answers[query].distances.assign(found.distances_of(query).data(),
                                      found.distances_of(query).data() + entries.size());
    } else {
      touched.push_back(query);
    }
  }
  return touched;
}

std::vector<Records> Reading::search(VectorsView queries, const QueryOptions& options,
                                     double recall, const WorkOptions& work) const {
  // This many are quick, and so hold a writer up only for a moment.
  constexpr std::size_t kQueriesPerHold = 32;
  std::vector<Records> answers;
  const std::vector<std::size_t> touched =
      try_search(queries, options, recall, false, work, answers);
  for (std::size_t first = 0; first < touched.size(); first += kQueriesPerHold) {
    const std::size_t count = std::min(kQueriesPerHold, touched.size() - first);
    if (work.progress) work.progress("searching", first, touched.size());
    std::vector<float> rows(count * queries.dim());
    for (std::size_t i = 0; i < count; ++i)
      queries.read(touched[first + i], std::span(rows).subspan(i * queries.dim()));
    std::vector<Records> again;
    const std::shared_lock commits(commit_lock);
    if (!try_search({rows, queries.dim()}, options, recall, true, {work.threads}, again).empty())
      throw_out_of_step();
    for (std::size_t i = 0; i < count; ++i) answers[touched[first + i]] = std::move(again[i]);
  }
  return answers;
}

}  // namespace vecmend
