#pragma once

#include <string>

namespace vecmend::sqlite {

/// A database, by descriptors that outlive its connections.
///
/// SQLite reaches them through `System`, and takes no lock, shares no memory and opens no file of
/// its own. So neither a fork nor another copy of SQLite can upset it. That is sound because a
/// database is written once, before it has a name.
struct Files {
  int database = -1;
  /// The write-ahead log, which only a collection of format 1 may have.
  int log = -1;
  bool is_writable = false;

  /// What to open, through the virtual file system that vfs_name() gives.
  [[nodiscard]] std::string path() const;
};

const char* vfs_name();

}  // namespace vecmend::sqlite
