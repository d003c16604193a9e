#pragma once

#include <cerrno>
#include <cstdint>
#include <filesystem>
#include <optional>
#include <string>
#include <string_view>

#include "platform/file.h"
#include "platform/system.h"
#include "vecmend/error.h"

namespace vecmend {

// The names in a collection's folder. docs/file-format.md describes the files.
inline constexpr std::string_view kRecordsName = "records.sqlite3";
inline constexpr std::string_view kWriteAheadName = "records.sqlite3-wal";
inline constexpr std::string_view kLockName = "lock";
/// The error number for a collection whose files are no longer its own.
#ifdef ESTALE
inline constexpr int kFolderIsStale = ESTALE;
#else
inline constexpr int kFolderIsStale = ENOENT;
#endif

std::string index_name(std::int64_t generation);
std::string catalog_name(std::int64_t generation);
std::string journal_name(std::int64_t generation);

/// Makes a folder and those above it, and puts them on disk. The path must be absolute.
void make_folder(const std::filesystem::path& folder);

/// Nothing if there is no such file.
std::optional<FileStatus> status_of(const std::filesystem::path& path);
FileStatus status_of(const Descriptor& file, const std::string& name);
bool is_same_file(const std::optional<FileStatus>& a, const std::optional<FileStatus>& b);
/// The same file, and not written to in between; or none both times.
bool is_unchanged(const std::optional<FileStatus>& a, const std::optional<FileStatus>& b);

/// A folder that is held open, so that its files are never mistaken for those of another folder
/// that takes its name. Where the system has no path to an open folder, its name must do.
class Folder {
 public:
  /// Throws IoError.
  explicit Folder(const std::filesystem::path& path);

  /// Where it was when it was opened.
  [[nodiscard]] const std::filesystem::path& name() const { return name_; }
  [[nodiscard]] const FileStatus& status() const { return status_; }
  /// Leads to a file of this very folder, for as long as this object lives.
  [[nodiscard]] std::filesystem::path path(std::string_view file = ".") const {
    return held_ / file;
  }
  [[nodiscard]] bool has(std::string_view file) const { return status_of(path(file)).has_value(); }
  void sync() const { sync_folder(path(), name_.string()); }

  /// Removes the files of every other generation, and with `temporaries` any that a killed process
  /// left half made. Returns false, and sets errno, if one of them stays.
  bool remove_stale_files(std::int64_t generation, bool temporaries) const;

  /// Readers say that they are there, so that the writer keeps the saved index fresh for them.
  /// Neither ever waits for the other.
  void announce_reader() const {
    if (handle_) os().lock_shared(handle_.number());
  }
  [[nodiscard]] bool has_readers() const;

  /// Puts the folder's name in a message, in place of the path that it is held by.
  [[nodiscard]] std::string named(std::string message) const;

  /// Returns `call()`, and does the same for the errors that it throws.
  auto naming_errors(const auto& call) const {
    try {
      return call();
    } catch (const IoError& error) {
      throw IoError(named(error.what()), error.error_number());
    } catch (const FormatError& error) {
      throw FormatError(named(error.what()));
    }
  }

 private:
  std::filesystem::path name_;
  Descriptor handle_;
  FileStatus status_;
  std::filesystem::path held_;
};

}  // namespace vecmend
