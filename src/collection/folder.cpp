#include "collection/folder.h"

#include <algorithm>
#include <cerrno>
#include <cstdlib>

#include "support/text.h"

namespace vecmend {
namespace {

namespace fs = std::filesystem;

/// The first number in a name, or zero.
std::int64_t number_in(const std::string& name) {
  return std::strtoll(name.c_str() + std::min(name.size(), name.find_first_of("0123456789")),
                      nullptr, 10);
}

}  // namespace

std::string index_name(std::int64_t generation) {
  return "index-" + std::to_string(generation) + ".vmi";
}

std::string catalog_name(std::int64_t generation) {
  return "catalog-" + std::to_string(generation) + ".vmc";
}

std::string journal_name(std::int64_t generation) {
  return "journal-" + std::to_string(generation) + ".vmj";
}

void make_folder(const fs::path& folder) {
  std::error_code error;
  if (fs::is_directory(folder, error)) return;
  if (folder.has_relative_path()) make_folder(folder.parent_path());
  fs::create_directory(folder, error);
  if (error)
    throw IoError(text(folder.string(), ": cannot make the folder: ", error.message()),
                  error.value());
  sync_folder(folder.parent_path(), folder.string());
}

std::optional<FileStatus> status_of(const fs::path& path) {
  if (FileStatus status; os().status_of_path(path, status)) return status;
  if (errno != ENOENT && errno != ENOTDIR) throw_io_error(path.string(), "open");
  return std::nullopt;
}

FileStatus status_of(const Descriptor& file, const std::string& name) {
  FileStatus status;
  if (!file || !os().status_of_file(file.number(), status)) throw_io_error(name, "open");
  return status;
}

bool is_same_file(const std::optional<FileStatus>& a, const std::optional<FileStatus>& b) {
  return a && b && a->device == b->device && a->number == b->number;
}

bool is_unchanged(const std::optional<FileStatus>& a, const std::optional<FileStatus>& b) {
  if (!a || !b) return !a && !b;
  return is_same_file(a, b) && a->size == b->size && a->modified == b->modified;
}

Folder::Folder(const fs::path& path)
    : name_((fs::absolute(path) / "").parent_path()), handle_(os().open(name_, OpenMode::kFolder)) {
  if (handle_) {
    status_ = status_of(handle_, name_.string());
    held_ = os().path_of_folder(handle_.number());
  } else if (errno != ENOTSUP || !os().status_of_path(name_, status_)) {
    throw_io_error(name_.string(), "open");
  }
  if (held_.empty()) held_ = name_;
}

bool Folder::remove_stale_files(std::int64_t generation, bool temporaries) const {
  int failure = 0;
  std::error_code error;
  std::error_code gone;
  for (const fs::directory_entry& entry : fs::directory_iterator(path(), error)) {
    const std::string name = entry.path().filename().string();
    const std::int64_t number = number_in(name);
    const bool is_numbered =
        name == index_name(number) || name == catalog_name(number) || name == journal_name(number);
    // A folder of such a name is a backup's.
    const bool is_temporary =
        name.starts_with(".vecmend-") && name.ends_with(".tmp") && entry.is_regular_file(gone);
    const bool is_stale = is_numbered ? number != generation : temporaries && is_temporary;
    if (is_stale && !os().remove(entry.path()) && errno != ENOENT) failure = errno;
  }
  errno = error ? error.value() : failure;
  return errno == 0;
}

bool Folder::has_readers() const {
  if (!handle_) return false;
  if (!os().lock(handle_.number(), false)) return errno == EWOULDBLOCK;
  os().unlock(handle_.number());
  return false;
}

std::string Folder::named(std::string message) const {
  const std::string held = held_.string();
  if (message.starts_with(held) && message.find_first_of("/:", held.size()) == held.size())
    message.replace(0, held.size(), name_.string());
  return message;
}

}  // namespace vecmend
