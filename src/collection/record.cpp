#include "collection/record.h"

#include <array>
#include <bit>
#include <string_view>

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

}  // namespace vecmend
