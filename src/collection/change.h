#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "collection/bitmap.h"
#include "vecmend/collection.h"

namespace vecmend {

/// Writes are numbered from 1.
using Serial = std::int64_t;

/// What is held in memory of a record.
struct Entry {
  std::string key;
  /// Its place in the order of adding, which it keeps for as long as its key stays.
  std::int64_t position = 0;
  Row row = 0;
  /// Of the write that last changed it. Zero in a row that has no record.
  Serial serial = 0;
  /// What the index's vector is to be multiplied by, since under cosine that has unit length.
  double length = 1;
};

struct StoredRecord {
  Entry entry;
  Metadata metadata{};
  std::optional<std::string> document{};
  /// The size of its text, if it was read from the database.
  std::size_t bytes = 0;
};

/// One write, worked out in full. A record that is changed is among both the old and the new.
struct Change {
  Serial serial = 0;
  /// Without their documents.
  std::vector<StoredRecord> old_records{};
  std::vector<StoredRecord> new_records{};
  /// The rows that get a vector, and which of the batch's each one gets.
  std::vector<Id> filled_rows{};
  std::vector<std::size_t> sources{};
  /// The rows that no record has any more.
  std::vector<Id> freed_rows{};
};

}  // namespace vecmend
