#pragma once

#include <filesystem>

#include "platform/file.h"

namespace vecmend {

/// Makes a folder and those above it, and puts them on disk. The path must be absolute.
void make_folder(const std::filesystem::path& folder);

/// Keeps every other opener out of a folder, in this process too.
class FolderLock {
 public:
  /// Makes the folder if it is not there. Throws IoError.
  explicit FolderLock(const std::filesystem::path& folder);
  ~FolderLock();
  FolderLock(const FolderLock&) = delete;
  FolderLock& operator=(const FolderLock&) = delete;

 private:
  Descriptor file_;
};

}  // namespace vecmend
