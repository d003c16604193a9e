#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <unordered_map>
#include <vector>

#include "support/bitmap.h"

namespace vecmend {

/// Writes are numbered from 1.
using Serial = std::int64_t;

/// What tells one version of a record from every other. Files hold it as it is.
struct Stamp {
  /// Its place in the order of adding, which it keeps for as long as its key stays.
  std::int64_t position = 0;
  /// Of the write that last changed it.
  Serial serial = 0;
  Row row = 0;
  /// Of the whole record but its vector.
  std::uint32_t checksum = 0;

  bool operator==(const Stamp&) const = default;
};

/// All of a record but its vector.
struct StoredRecord {
  Stamp stamp{};
  /// What the index's vector is to be multiplied by, since under cosine that has unit length.
  double length = 1;
  std::string key{};
  /// As JSON.
  std::string metadata{};
  std::optional<std::string> document{};
  /// Where it lies in the journal. Zero if it lies in the database.
  std::uint64_t offset = 0;

  /// What the stamp's checksum should be.
  [[nodiscard]] std::uint32_t checksum() const;
};

/// One write, worked out in full.
struct Change {
  Serial serial = 0;
  /// The rows of the records that it removes or changes.
  std::vector<Row> old_rows{};
  std::vector<StoredRecord> new_records{};
  /// The rows that get a vector.
  std::vector<Row> filled_rows{};

  /// The rows that no record has any more.
  [[nodiscard]] Bitmap freed_rows() const;
};

/// What some writes in a row come to, for their records. It leaves their vectors out.
class ChangeSum {
 public:
  /// They follow the write that had this serial.
  explicit ChangeSum(Serial serial) : serial_(serial) {}

  [[nodiscard]] Serial serial() const { return serial_; }
  [[nodiscard]] std::size_t size() const { return records_.size(); }

  void add(Change change);
  /// The sum so far. It then starts afresh.
  Change take();

 private:
  Serial serial_;
  std::vector<Row> old_rows_;
  std::unordered_map<Row, StoredRecord> records_;
};

}  // namespace vecmend
