#pragma once

#include <functional>
#include <memory>
#include <mutex>
#include <optional>
#include <span>
#include <string_view>
#include <vector>

#include "collection/segment.h"

namespace vecmend {

/// A record in a catalog, for as long as that lives.
struct Entry {
  const Segment* segment = nullptr;
  Ordinal ordinal = 0;

  [[nodiscard]] const Stamp& stamp() const { return segment->stamp(ordinal); }
  [[nodiscard]] std::string_view key() const { return segment->key(ordinal); }
  [[nodiscard]] Row row() const { return stamp().row; }
  [[nodiscard]] Serial serial() const { return stamp().serial; }
  [[nodiscard]] std::uint32_t checksum() const { return stamp().checksum; }
  /// The term of a field that is not a list, which is the same for values that are equal.
  [[nodiscard]] std::optional<std::string_view> value_of(std::string_view field) const;
};

/// Some records of a catalog, by segment.
class RecordSet {
 public:
  explicit RecordSet(std::vector<Subset> parts);

  [[nodiscard]] std::span<const Subset> parts() const { return parts_; }
  [[nodiscard]] std::size_t size() const { return size_; }
  /// The first call may take a step for every 64 records.
  [[nodiscard]] const Bitmap& rows() const;

  [[nodiscard]] std::optional<Entry> find(std::string_view key) const;
  [[nodiscard]] std::optional<Entry> at(Id row) const;
  [[nodiscard]] bool has(Id row) const;
  /// A page of them in the order of adding, whose cost does not depend on the offset.
  [[nodiscard]] std::vector<Entry> list(std::size_t offset, std::size_t limit) const;

 private:
  /// The least position that so many records come before.
  [[nodiscard]] std::int64_t position_after(std::size_t count) const;

  struct Rows {
    std::once_flag once;
    SharedBitmap rows;
  };

  std::vector<Subset> parts_;
  std::size_t size_ = 0;
  std::shared_ptr<Rows> rows_ = std::make_shared<Rows>();
};

/// The records of a collection at one moment. It never changes, and is cheap to copy.
///
/// Its first segment has the records of the database. Each write adds a segment, and hides the
/// records that it replaces. The later segments are merged so that each is over twice the next,
/// which leaves few of them, and copies a record only a logarithmic number of times.
class Catalog : public RecordSet {
 public:
  /// Of the database, whose last write had this serial.
  Catalog(const Segment::Shared& segment, Serial serial);

  /// Gives one segment for any number of records, with a bounded need for working memory. `next`
  /// returns nothing after the last.
  static Segment::Shared index(const std::function<std::optional<StoredRecord>()>& next);

  [[nodiscard]] Catalog after(const Change& change) const;

  [[nodiscard]] Serial serial() const { return serial_; }
  [[nodiscard]] std::int64_t next_position() const { return next_position_; }
  /// Whether a record has this row, or had it and is not yet forgotten.
  [[nodiscard]] bool knows(Row row) const;
  [[nodiscard]] std::size_t memory_bytes() const;

  void for_each_written_after(Serial serial, const std::function<void(Entry)>& visit) const;

 private:
  Catalog(std::vector<Subset> parts, Serial serial);

  Serial serial_;
  std::int64_t next_position_ = 1;
};

}  // namespace vecmend
