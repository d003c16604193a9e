#include "collection/catalog.h"

#include <algorithm>
#include <utility>

namespace vecmend {
namespace {

/// The answers to this many filters are kept until the next write, unless their text is longer.
constexpr std::size_t kCachedFilters = 128;
constexpr std::size_t kLongestCachedFilter = 16384;

bool has_document_clause(const Clause& clause) {
  return clause.kind == Clause::Kind::kDocument ||
         std::ranges::any_of(clause.parts, has_document_clause);
}

}  // namespace

void Catalog::put(const StoredRecord& record) {
  const Row row = record.entry.row;
  if (row >= entries_.size()) entries_.resize(std::size_t{row} + 1);
  if (entries_[row].serial != 0 || record.entry.serial <= 0 || by_key_.contains(record.entry.key))
    throw FormatError("impossible contents: two records share a key or a row");
  entries_[row] = record.entry;
  by_key_.emplace(entries_[row].key, row);
  live_.add(row);
  fields_.add(row, record.metadata);
  next_position_ = std::max(next_position_, record.entry.position + 1);
}

void Catalog::finish_opening(Serial serial) {
  serial_ = serial;
  for (auto row = static_cast<Row>(entries_.size()); row-- > 0;) {
    if (entries_[row].serial == 0) unused_.push_back(row);
  }
}

Row Catalog::unused_row(std::size_t n) const {
  return n < unused_.size() ? unused_[unused_.size() - 1 - n]
                            : static_cast<Row>(entries_.size() + n - unused_.size());
}

void Catalog::apply(const Change& change) {
  cache_.clear();
  for (const StoredRecord& old : change.old_records) {
    fields_.remove(old.entry.row, old.metadata);
    live_.remove(old.entry.row);
    by_key_.erase(old.entry.key);
    entries_[old.entry.row] = {};
  }
  for (const StoredRecord& record : change.new_records) put(record);
  unused_.resize(unused_.size() - std::min(unused_.size(), change.filled_rows.size()));
  unused_.insert(unused_.end(), change.freed_rows.rbegin(), change.freed_rows.rend());
  serial_ = change.serial;
}

const Entry* Catalog::find(std::string_view key) const {
  const auto found = by_key_.find(key);
  return found == by_key_.end() ? nullptr : &entries_[found->second];
}

const Entry* Catalog::at(Id row) const {
  const auto place = static_cast<std::size_t>(row);
  return place < entries_.size() && entries_[place].serial != 0 ? &entries_[place] : nullptr;
}

bool Catalog::reads_documents(const Where& where) {
  return where.root_ && has_document_clause(*where.root_);
}

Bitmap Catalog::evaluate(const Clause& clause, const DocumentSearch& documents) const {
  Bitmap rows;
  if (clause.kind == Clause::Kind::kAll) {
    rows = live_.copy();
    for (const Clause& part : clause.parts) rows &= evaluate(part, documents);
  } else if (clause.kind == Clause::Kind::kAny) {
    for (const Clause& part : clause.parts) rows |= evaluate(part, documents);
  } else {
    rows = clause.kind == Clause::Kind::kDocument ? documents(clause.matches_document)
                                                  : fields_.rows_for(clause);
  }
  if (!clause.is_negated) return rows;
  Bitmap others = live_.copy();
  others -= rows;
  return others;
}

std::shared_ptr<const Bitmap> Catalog::rows_passing(const Where& where,
                                                    const DocumentSearch& documents) const {
  std::unique_lock lock(cache_mutex_);
  if (const auto known = cache_.find(where.json()); known != cache_.end()) return known->second;
  lock.unlock();
  auto rows = std::make_shared<const Bitmap>(where.root_ ? evaluate(*where.root_, documents)
                                                         : live_.copy());
  lock.lock();
  if (cache_.size() == kCachedFilters) cache_.clear();
  if (where.json().size() <= kLongestCachedFilter) cache_.emplace(where.json(), rows);
  return rows;
}

std::shared_ptr<const Bitmap> Catalog::select(const Selector& selector,
                                              const DocumentSearch& documents) const {
  if (!selector.keys) return rows_passing(selector.where, documents);
  auto rows = std::make_shared<Bitmap>();
  for (const std::string& key : *selector.keys) {
    if (const Entry* entry = find(key)) rows->add(entry->row);
  }
  if (selector.where.root_) *rows &= *rows_passing(selector.where, documents);
  return rows;
}

}  // namespace vecmend
