#pragma once

#include <cstdint>

#include "collection/folder.h"

namespace vecmend {

/// Room on the disk that is kept for deleting and erasing, which must write before they can free
/// anything. It is an empty file. One thread at a time may use it.
class Reserve {
 public:
  explicit Reserve(const Folder& folder);

  /// Sees to it that so many bytes could be written, by holding them, up to a limit, and beyond
  /// that by asking how many are free. Throws IoError if the disk is too full.
  void cover(std::uint64_t bytes);

  /// Holds that many and no more, if the disk has room.
  void limit_to(std::uint64_t bytes);

  /// Gives the disk back at least so many bytes, or all. Returns false if it had none.
  bool spend(std::uint64_t bytes) noexcept;

 private:
  const Folder& folder_;
  std::uint64_t held_;
};

bool is_out_of_room(int error_number);

}  // namespace vecmend
