#pragma once

#include <atomic>
#include <cstddef>
#include <filesystem>
#include <vector>

#include "platform/file.h"

namespace vecmend {

/// Zeroed memory that lies in a nameless file, so that the system can write it out when memory is
/// short, and nothing is left behind by a process that is killed.
///
/// One thread at a time may call its methods, while any number use the bytes. At a fork, both
/// processes stop writing to the file, and keep their changes in memory until they next allocate.
class ScratchFile {
 public:
  /// Takes addresses for `most_bytes`. The file is made when it is first needed, in `folder`, or
  /// in the temporary folder if that one is read-only.
  ScratchFile(std::filesystem::path folder, std::size_t most_bytes);
  ~ScratchFile();
  ScratchFile(const ScratchFile&) = delete;
  ScratchFile& operator=(const ScratchFile&) = delete;

  [[nodiscard]] std::byte* data() const { return data_; }

  /// Makes the bytes from `first` up to `last` usable. Throws IoError if the disk has no room.
  void allocate(std::size_t first, std::size_t last);

 private:
  friend struct ScratchFiles;

  [[nodiscard]] Descriptor create() const;
  void allocate_chunks(const Descriptor& file, std::size_t first, std::size_t last) const;
  void move_to_new_file();

  std::filesystem::path folder_;
  std::size_t size_;
  std::vector<bool> allocated_;  // for each chunk
  std::byte* data_;
  Descriptor file_;
  std::atomic<bool> is_shared_with_a_fork_ = false;
};

}  // namespace vecmend
