#include "collection/catalog.h"

#include <algorithm>
#include <limits>
#include <utility>

namespace vecmend {
namespace {

constexpr std::size_t kRecordsIndexedAtOnce = 65536;

Subset whole(const Segment::Shared& segment) {
  return {segment, shared(Bitmap::range(0, segment->size())), segment->rows()};
}

std::int64_t position_after_all(std::span<const Subset> parts) {
  std::int64_t next = 1;
  for (const Subset& part : parts) {
    if (const std::size_t size = part.segment->size(); size > 0)
      next = std::max(next, part.segment->stamp(size - 1).position + 1);
  }
  return next;
}

/// Returns how many of the rows it had.
std::size_t hide(Subset& part, const Bitmap& rows) {
  const Bitmap own = rows & *part.rows;
  if (own.empty()) return 0;
  part.ordinals = shared(*part.ordinals - part.segment->ordinals_of(own));
  part.rows = shared(*part.rows - own);
  return own.size();
}

void merge_latest(std::vector<Subset>& parts) {
  std::size_t first = parts.size() - 1;
  std::size_t size = parts[first].ordinals->size();
  while (first > 1 && parts[first - 1].ordinals->size() <= 2 * size)
    size += parts[--first].ordinals->size();
  if (first + 1 == parts.size()) return;
  parts[first] = whole(Segment::merge(std::span(parts).subspan(first)));
  parts.resize(first + 1);
}

}  // namespace

std::optional<std::string_view> Entry::value_of(std::string_view field) const {
  const TermRange range = scalar_terms_of_field(field);
  const auto term = [this](std::uint32_t number) { return segment->term(number); };
  const std::span<const std::uint32_t> own = segment->terms_of(ordinal);
  const auto found = std::ranges::lower_bound(own, std::string_view(range.first), {}, term);
  if (found == own.end() || term(*found) >= range.last) return std::nullopt;
  return term(*found);
}

RecordSet::RecordSet(std::vector<Subset> parts) : parts_(std::move(parts)) {
  for (const Subset& part : parts_) size_ += part.ordinals->size();
}

const Bitmap& RecordSet::rows() const {
  if (parts_.size() == 1) return *parts_[0].rows;
  std::call_once(rows_->once, [this] {
    Bitmap all;
    for (const Subset& part : parts_) all |= *part.rows;
    rows_->rows = shared(std::move(all));
  });
  return *rows_->rows;
}

std::optional<Entry> RecordSet::find(std::string_view key) const {
  for (const Subset& part : parts_) {
    if (const auto ordinal = part.segment->find(key); ordinal && part.ordinals->contains(*ordinal))
      return Entry{part.segment.get(), *ordinal};
  }
  return std::nullopt;
}

std::optional<Entry> RecordSet::at(Id row) const {
  for (const Subset& part : parts_) {
    if (part.rows->contains(row))
      return Entry{part.segment.get(), part.segment->find(static_cast<Row>(row)).value()};
  }
  return std::nullopt;
}

bool RecordSet::has(Id row) const {
  return std::ranges::any_of(parts_,
                             [row](const Subset& part) { return part.rows->contains(row); });
}

std::int64_t RecordSet::position_after(std::size_t count) const {
  std::int64_t low = 0;
  std::int64_t high = position_after_all(parts_);
  if (count >= size_) return high;
  while (low < high) {
    const std::int64_t middle = low + (high - low) / 2;
    std::size_t before = 0;
    for (const Subset& part : parts_)
      before += part.ordinals->count_below(part.segment->count_before(middle));
    if (before == count) return middle;
    before < count ? low = middle + 1 : high = middle;
  }
  return low;
}

std::vector<Entry> RecordSet::list(std::size_t offset, std::size_t limit) const {
  if (offset >= size_) return {};
  const std::int64_t first = offset == 0 ? 0 : position_after(offset);
  const std::int64_t last = position_after(offset + std::min(limit, size_));
  std::vector<Entry> entries;
  for (const auto& [segment, ordinals, rows] : parts_) {
    const auto before = std::ssize(entries);
    const Bitmap page = Bitmap::range(segment->count_before(first), segment->count_before(last));
    for (const Ordinal ordinal : (page & *ordinals).rows())
      entries.push_back({segment.get(), ordinal});
    std::ranges::inplace_merge(entries, entries.begin() + before, {},
                               [](Entry entry) { return entry.stamp().position; });
  }
  return entries;
}

Catalog::Catalog(const Segment::Shared& segment, Serial serial)
    : Catalog(std::vector{whole(segment)}, serial) {}

Catalog::Catalog(std::vector<Subset> parts, Serial serial)
    : RecordSet(std::move(parts)),
      serial_(serial),
      next_position_(position_after_all(this->parts())) {}

Segment::Shared Catalog::index(const std::function<std::optional<StoredRecord>()>& next) {
  std::vector<Subset> parts;
  std::vector<StoredRecord> records;
  while (std::optional<StoredRecord> record = next()) {
    record->document.reset();
    records.push_back(std::move(*record));
    if (records.size() < kRecordsIndexedAtOnce) continue;
    parts.push_back(whole(Segment::of(records)));
    records.clear();
  }
  parts.push_back(whole(Segment::of(records)));
  return parts.size() == 1 ? parts[0].segment : Segment::merge(parts);
}

Catalog Catalog::after(const Change& change) const {
  std::vector<Subset> next;
  const Bitmap old_rows(change.old_rows);
  std::size_t hidden = 0;
  for (Subset part : parts()) {
    hidden += hide(part, old_rows);
    if (next.empty() || !part.ordinals->empty()) next.push_back(std::move(part));
  }
  if (hidden != change.old_rows.size())
    throw FormatError("impossible contents: a write changes a record that is not there");
  for (std::span<const StoredRecord> left = change.new_records; !left.empty();) {
    const std::size_t count = std::min(left.size(), kRecordsIndexedAtOnce);
    next.push_back(whole(Segment::of(left.first(count))));
    merge_latest(next);
    left = left.subspan(count);
  }
  return {std::move(next), change.serial};
}

bool Catalog::knows(Row row) const {
  return std::ranges::any_of(
      parts(), [row](const Subset& part) { return part.segment->rows()->contains(row); });
}

std::size_t Catalog::memory_bytes() const {
  std::size_t bytes = 0;
  for (const Subset& part : parts()) bytes += part.segment->memory_bytes();
  return bytes;
}

void Catalog::for_each_written_after(Serial serial, const std::function<void(Entry)>& visit) const {
  for (const auto& [segment, ordinals, rows] : parts()) {
    if (segment->last_serial() <= serial) continue;
    for (const Ordinal ordinal : ordinals->rows()) {
      if (segment->stamp(ordinal).serial > serial) visit({segment.get(), ordinal});
    }
  }
}

}  // namespace vecmend
