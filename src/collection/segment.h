#pragma once

#include <cstddef>
#include <cstdint>
#include <filesystem>
#include <memory>
#include <optional>
#include <span>
#include <string_view>
#include <utility>
#include <vector>

#include "collection/filter_cache.h"
#include "collection/record.h"
#include "collection/term.h"
#include "platform/file.h"

namespace vecmend {

/// A record's number in its segment. Ordinals rise with positions.
using Ordinal = std::uint32_t;

/// Lists that lie end to end in one array.
template <class Item, class Offset, template <class> class Array>
struct PackedLists {
  /// Where each list begins, and then where the last one ends.
  Array<Offset> starts{};
  Array<Item> items{};

  [[nodiscard]] std::size_t size() const { return starts.size() - 1; }
  /// The items of the lists from `first` up to `last`.
  [[nodiscard]] std::span<const Item> between(std::size_t first, std::size_t last) const {
    if (last >= starts.size() || starts[first] > starts[last] || starts[last] > items.size())
      throw FormatError("impossible contents: a list of the catalog is out of range");
    return {items.data() + starts[first], items.data() + starts[last]};
  }
  std::span<const Item> operator[](std::size_t list) const { return between(list, list + 1); }
};

/// A segment's arrays, whether it is being made, or lies in memory or in a file.
template <template <class> class Array>
struct SegmentArrays {
  /// One number, which seeds both hashes.
  Array<std::uint64_t> seed{};
  Array<Stamp> stamps{};
  /// Where each record lies in the journal. Empty if they lie in the database.
  Array<std::uint64_t> offsets{};
  PackedLists<char, std::uint64_t, Array> keys{};
  /// Hash tables with linear probing, which hold an ordinal plus one.
  Array<Ordinal> by_key{};
  Array<Ordinal> by_row{};
  /// Ascending.
  PackedLists<char, std::uint64_t, Array> terms{};
  /// The records that have each term; and the numbers of each record's terms, which ascend.
  PackedLists<Ordinal, std::uint32_t, Array> postings{};
  PackedLists<std::uint32_t, std::uint32_t, Array> terms_by_record{};
};

template <class T>
using ArrayView = std::span<const T>;

/// Calls `visit(tag, array...)` with each array of some SegmentArrays, and its tag in a file.
void for_each_array(const auto& visit, auto&... all) {
  visit("SEED", all.seed...);
  visit("STMP", all.stamps...);
  visit("OFFS", all.offsets...);
  visit("KEYS", all.keys.starts...);
  visit("KEYB", all.keys.items...);
  visit("HKEY", all.by_key...);
  visit("HROW", all.by_row...);
  visit("TRMS", all.terms.starts...);
  visit("TRMB", all.terms.items...);
  visit("PSTS", all.postings.starts...);
  visit("PSTO", all.postings.items...);
  visit("RECS", all.terms_by_record.starts...);
  visit("RECT", all.terms_by_record.items...);
}

class Segment;

/// Some of a segment's records.
struct Subset {
  std::shared_ptr<const Segment> segment;
  SharedBitmap ordinals;
  SharedBitmap rows;
};

/// An index of some records by key, by row and by term. It never changes.
class Segment {
 public:
  using Shared = std::shared_ptr<const Segment>;

  /// The records' documents are not needed.
  static Shared of(std::span<const StoredRecord> records);
  static Shared merge(std::span<const Subset> parts);
  /// Leaves the arrays in the file. Throws IoError or FormatError.
  static Shared open(const std::filesystem::path& path);
  /// For records that lie in the database.
  void save(ReplacingFile& file) const;

  /// `owner` keeps the arrays alive, in so much memory.
  Segment(const SegmentArrays<ArrayView>& arrays, std::shared_ptr<const void> owner,
          std::size_t memory_bytes);

  [[nodiscard]] std::size_t size() const { return arrays_.stamps.size(); }
  [[nodiscard]] std::size_t memory_bytes() const { return memory_bytes_; }
  [[nodiscard]] Serial last_serial() const { return last_serial_; }
  [[nodiscard]] const SharedBitmap& rows() const { return rows_; }

  [[nodiscard]] const Stamp& stamp(Ordinal ordinal) const {
    if (ordinal >= size()) throw FormatError("impossible contents: the catalog lacks a record");
    return arrays_.stamps[ordinal];
  }
  [[nodiscard]] std::string_view key(Ordinal ordinal) const {
    return as_text(arrays_.keys[ordinal]);
  }
  [[nodiscard]] std::uint64_t offset(Ordinal ordinal) const {
    return arrays_.offsets.empty() ? 0 : arrays_.offsets[ordinal];
  }
  [[nodiscard]] Bitmap rows_of(const Bitmap& ordinals) const;
  /// It must have every one of them.
  [[nodiscard]] Bitmap ordinals_of(const Bitmap& rows) const;

  [[nodiscard]] std::optional<Ordinal> find(std::string_view key) const;
  [[nodiscard]] std::optional<Ordinal> find(Row row) const;
  /// How many of its records come before this position.
  [[nodiscard]] Ordinal count_before(std::int64_t position) const;

  /// The numbers of the terms from `first` up to `second`.
  using TermSpan = std::pair<std::uint32_t, std::uint32_t>;
  [[nodiscard]] TermSpan terms_in(const TermRange& range) const;
  [[nodiscard]] std::string_view term(std::uint32_t number) const {
    return as_text(arrays_.terms[number]);
  }
  [[nodiscard]] std::span<const Ordinal> postings(TermSpan terms) const {
    return arrays_.postings.between(terms.first, terms.second);
  }
  [[nodiscard]] std::span<const std::uint32_t> terms_of(Ordinal ordinal) const {
    return arrays_.terms_by_record[ordinal];
  }

  [[nodiscard]] FilterCache& filters() const { return filters_; }

 private:
  class Builder;

  static std::string_view as_text(std::span<const char> bytes) {
    return {bytes.data(), bytes.size()};
  }
  /// Where the probing of a table starts.
  static std::size_t home(std::string_view key, std::uint64_t seed, std::size_t places);
  static std::size_t home(Row row, std::uint64_t seed, std::size_t places);

  SegmentArrays<ArrayView> arrays_;
  std::shared_ptr<const void> owner_;
  std::size_t memory_bytes_;
  Serial last_serial_ = 0;
  SharedBitmap rows_;
  mutable FilterCache filters_;
};

}  // namespace vecmend
