#pragma once

#include <filesystem>

#include "collection/folder.h"

namespace vecmend {

/// Keeps every other writer out of a folder. A forked child does not inherit it.
class FolderLock {
 public:
  /// Throws IoError.
  explicit FolderLock(const Folder& folder);
  /// Makes the folder if it is not there.
  explicit FolderLock(const std::filesystem::path& folder);
  ~FolderLock();
  FolderLock(const FolderLock&) = delete;
  FolderLock& operator=(const FolderLock&) = delete;

  /// A lock keeps nobody out once its file has been removed.
  [[nodiscard]] bool holds() const { return is_same_file(status_, status_of(path_)); }

 private:
  void take(const std::string& name);

  std::filesystem::path path_;
  Descriptor file_;
  FileStatus status_;
};

}  // namespace vecmend
