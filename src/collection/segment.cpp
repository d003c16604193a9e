#include "collection/segment.h"

#include <algorithm>
#include <cstring>

#include "io/sections.h"
#include "support/random.h"

namespace vecmend {
namespace {

std::optional<Ordinal> probe_table(std::span<const Ordinal> table, std::size_t place,
                                   const auto& is_it) {
  for (std::size_t tries = 0; tries < table.size() && table[place] != 0; ++tries) {
    if (is_it(table[place] - 1)) return table[place] - 1;
    if (++place == table.size()) place = 0;
  }
  return std::nullopt;
}

}  // namespace

Segment::Segment(const SegmentArrays<ArrayView>& arrays, std::shared_ptr<const void> owner,
                 std::size_t memory_bytes)
    : arrays_(arrays), owner_(std::move(owner)), memory_bytes_(memory_bytes), filters_(size()) {
  std::vector<Row> rows;
  rows.reserve(size());
  for (const Stamp& one : arrays.stamps) {
    last_serial_ = std::max(last_serial_, one.serial);
    rows.push_back(one.row);
  }
  rows_ = shared(Bitmap(rows));
  if (rows_->size() != size()) throw FormatError("impossible contents: two records share a row");
}

Segment::Shared Segment::open(const std::filesystem::path& path) {
  const Source source(path);
  SectionReader in(source);
  SegmentArrays<ArrayView> arrays;
  const auto owner = std::make_shared<std::vector<Memory>>();
  for_each_array(
      [&]<class T>(const char* name, std::span<const T>& array) {
        const std::size_t count = in.size(tag(name)) / sizeof(T);
        owner->push_back(in.rows(tag(name), count, sizeof(T), true));
        array = {reinterpret_cast<const T*>(owner->back().data()), count};
      },
      arrays);
  in.check_the_rest();
  const std::size_t size = arrays.stamps.size();
  in.check(arrays.seed.size() == 1 && arrays.offsets.empty() && arrays.keys.size() == size &&
               arrays.terms_by_record.size() == size && arrays.by_key.size() > size &&
               arrays.by_row.size() > size && !arrays.terms.starts.empty() &&
               arrays.postings.size() == arrays.terms.size(),
           "its arrays do not agree");
  return std::make_shared<const Segment>(arrays, owner, 0);
}

void Segment::save(ReplacingFile& file) const {
  SegmentArrays<ArrayView> arrays = arrays_;
  arrays.offsets = {};
  SectionWriter out([&](std::span<const std::byte> bytes) { file.write(bytes); });
  for_each_array([&](const char* name, const auto& array) { out.array(tag(name), array); }, arrays);
  out.finish();
}

std::size_t Segment::home(std::string_view key, std::uint64_t seed, std::size_t places) {
  std::uint64_t hash = seed + key.size();
  for (std::size_t at = 0; at < key.size(); at += sizeof hash) {
    std::uint64_t word = 0;
    std::memcpy(&word, &key[at], std::min(sizeof word, key.size() - at));
    hash = mix_bits(hash ^ word);
  }
  return hash % places;
}

std::size_t Segment::home(Row row, std::uint64_t seed, std::size_t places) {
  return mix_bits(seed ^ row) % places;
}

std::optional<Ordinal> Segment::find(std::string_view key) const {
  return probe_table(arrays_.by_key, home(key, arrays_.seed[0], arrays_.by_key.size()),
                     [&](Ordinal ordinal) { return this->key(ordinal) == key; });
}

std::optional<Ordinal> Segment::find(Row row) const {
  const auto is_it = [&](Ordinal ordinal) { return stamp(ordinal).row == row; };
  // Until records are removed or replaced, rows count up with ordinals, which saves a cache miss.
  if (size() == 0) return std::nullopt;
  if (const Ordinal guess = row - stamp(0).row; guess < size() && is_it(guess)) return guess;
  return probe_table(arrays_.by_row, home(row, arrays_.seed[0], arrays_.by_row.size()), is_it);
}

Bitmap Segment::rows_of(const Bitmap& ordinals) const {
  std::vector<Row> rows = ordinals.rows();
  for (Row& row : rows) row = stamp(row).row;
  return Bitmap(rows);
}

Bitmap Segment::ordinals_of(const Bitmap& rows) const {
  std::vector<Row> numbers = rows.rows();
  for (Row& number : numbers) {
    const std::optional<Ordinal> ordinal = find(number);
    if (!ordinal) throw FormatError("impossible contents: the catalog lacks a record");
    number = *ordinal;
  }
  return Bitmap(numbers);
}

Ordinal Segment::count_before(std::int64_t position) const {
  const auto& stamps = arrays_.stamps;
  return std::ranges::lower_bound(stamps, position, {}, &Stamp::position) - stamps.begin();
}

Segment::TermSpan Segment::terms_in(const TermRange& range) const {
  const auto first_from = [this](std::uint32_t low, std::string_view bound) {
    for (auto high = static_cast<std::uint32_t>(arrays_.terms.size()); low < high;) {
      const std::uint32_t middle = low + (high - low) / 2;
      term(middle) < bound ? low = middle + 1 : high = middle;
    }
    return low;
  };
  const std::uint32_t first = first_from(0, range.first);
  return {first, first_from(first, range.last)};
}

}  // namespace vecmend
