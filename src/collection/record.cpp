#include "collection/record.h"

#include <array>
#include <bit>
#include <string_view>
#include <utility>

#include "kernels/kernels.h"

namespace vecmend {

std::uint32_t StoredRecord::checksum() const {
  const std::array<std::int64_t, 7> numbers{stamp.position,
                                            stamp.row,
                                            stamp.serial,
                                            std::bit_cast<std::int64_t>(length),
                                            std::ssize(key),
                                            std::ssize(metadata),
                                            document ? std::ssize(*document) : -1};
  std::uint32_t sum = kernels().crc32c(0, numbers.data(), sizeof numbers);
  for (const std::string* part : {&key, &metadata, document ? &*document : nullptr}) {
    if (part != nullptr) sum = kernels().crc32c(sum, part->data(), part->size());
  }
  return sum;
}

Bitmap Change::freed_rows() const {
  Bitmap rows(old_rows);
  for (const StoredRecord& record : new_records) rows.remove(record.stamp.row);
  return rows;
}

void ChangeSum::add(Change change) {
  serial_ = change.serial;
  for (const Row row : change.old_rows) {
    if (records_.erase(row) == 0) old_rows_.push_back(row);
  }
  for (StoredRecord& record : change.new_records) {
    const Row row = record.stamp.row;
    records_.insert_or_assign(row, std::move(record));
  }
}

Change ChangeSum::take() {
  Change sum{serial_, std::exchange(old_rows_, {})};
  sum.new_records.reserve(records_.size());
  for (auto& [row, record] : records_) sum.new_records.push_back(std::move(record));
  records_.clear();
  return sum;
}

}  // namespace vecmend
