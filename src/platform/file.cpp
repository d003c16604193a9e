#include "platform/file.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <random>
#include <system_error>
#include <utility>

#include "support/text.h"
#include "vecmend/error.h"

namespace vecmend {
namespace {

constexpr int kMostLinks = 40;

/// Where a chain of symbolic links ends, whether or not anything is there yet.
std::filesystem::path follow_links(std::filesystem::path path) {
  std::error_code error;
  for (int links = 0; links < kMostLinks && std::filesystem::is_symlink(path, error); ++links) {
    path = path.parent_path() / std::filesystem::read_symlink(path, error);
  }
  return path;
}

std::filesystem::path folder_of(const std::filesystem::path& path) {
  return path.has_parent_path() ? path.parent_path() : ".";
}

std::string proc_path(const Descriptor& file) {
  return text("/proc/self/fd/", file.number());
}

/// A file without a name leaves nothing behind if the process is killed. Not every system has them.
Descriptor open_nameless([[maybe_unused]] const std::filesystem::path& folder) {
#ifdef O_TMPFILE
  Descriptor file(open(folder.c_str(), O_TMPFILE | O_WRONLY | O_CLOEXEC, 0666));
  if (file && access(proc_path(file).c_str(), F_OK) == 0) return file;
#endif
  return Descriptor();
}

}  // namespace

void throw_io_error(const std::string& name, std::string_view action) {
  const int number = errno;
  throw IoError(text(name, ": cannot ", action, ": ", std::generic_category().message(number)),
                number);
}

Descriptor::~Descriptor() {
  if (number_ >= 0) close(number_);
}

Source::Source(const std::filesystem::path& path)
    : name_(path.string()), file_(open(path.c_str(), O_RDONLY | O_CLOEXEC | O_NONBLOCK)) {
  struct stat status {};
  if (!file_ || fstat(file_.number(), &status) != 0) throw_io_error(name_, "open");
  if (!S_ISREG(status.st_mode)) {
    errno = S_ISDIR(status.st_mode) ? EISDIR : ESPIPE;
    throw_io_error(name_, "read it as a regular file");
  }
  size_ = static_cast<std::uint64_t>(status.st_size);
}

Source::Source(std::span<const std::byte> bytes, std::string name)
    : name_(std::move(name)), memory_(bytes), size_(bytes.size()) {}

void Source::require(std::uint64_t offset, std::uint64_t count) const {
  if (offset > size_ || count > size_ - offset) {
    throw FormatError(text(name_, ": the file is cut short: it has ", size_, " bytes, but ", count,
                           " more should follow byte ", offset));
  }
}

void Source::read(std::uint64_t offset, std::span<std::byte> out) const {
  require(offset, out.size());
  if (!file_) {
    std::ranges::copy(memory_.subspan(offset, out.size()), out.begin());
    return;
  }
  while (!out.empty()) {
    const ssize_t count = pread(file_.number(), out.data(), out.size(), static_cast<off_t>(offset));
    if (count < 0 && errno == EINTR) continue;
    if (count < 0) throw_io_error(name_, "read");
    if (count == 0)
      throw FormatError(text(name_, ": the file was cut short while it was being read"));
    out = out.subspan(static_cast<std::size_t>(count));
    offset += static_cast<std::uint64_t>(count);
  }
}

Memory Source::map(std::uint64_t offset, std::size_t count) const {
  require(offset, count);
  return file_ && count > 0 ? Memory::map_file(file_.number(), offset, count) : Memory();
}

ReplacingFile::ReplacingFile(const std::filesystem::path& path) : name_(path.string()) {
  struct stat existing {};
  const bool exists = stat(path.c_str(), &existing) == 0;
  if (exists && !S_ISREG(existing.st_mode)) {
    file_ = Descriptor(open(path.c_str(), O_WRONLY | O_CLOEXEC));
    if (!file_) throw_io_error(name_, "write");
    return;
  }
  target_ = follow_links(path);
  temporary_ =
      folder_of(target_) / text(".vecmend-", getpid(), "-", std::random_device()(), ".tmp");
  file_ = open_nameless(folder_of(target_));
  if (!file_) {
    file_ = Descriptor(open(temporary_.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0666));
    if (!file_) throw_io_error(name_, "write");
    named_ = true;
  }
  if (exists) fchmod(file_.number(), existing.st_mode & 0777);
}

ReplacingFile::~ReplacingFile() {
  if (named_) unlink(temporary_.c_str());
}

void write_all(const Descriptor& file, std::span<const std::byte> bytes, const std::string& name) {
  while (!bytes.empty()) {
    const ssize_t count = write(file.number(), bytes.data(), bytes.size());
    if (count < 0 && errno == EINTR) continue;
    if (count < 0) throw_io_error(name, "write");
    bytes = bytes.subspan(static_cast<std::size_t>(count));
  }
}

void ReplacingFile::commit() {
  if (target_.empty()) return;
  if (fsync(file_.number()) != 0) throw_io_error(name_, "write");
  if (!named_ && linkat(AT_FDCWD, proc_path(file_).c_str(), AT_FDCWD, temporary_.c_str(),
                        AT_SYMLINK_FOLLOW) != 0) {
    throw_io_error(name_, "write");
  }
  named_ = true;
  if (rename(temporary_.c_str(), target_.c_str()) != 0) throw_io_error(name_, "replace");
  named_ = false;
  // The rename is on disk only once its folder is. Some file systems cannot sync one.
  const Descriptor folder(open(folder_of(target_).c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
  if (folder && fsync(folder.number()) != 0 && errno != EINVAL)
    throw_io_error(name_, "sync its folder");
}

}  // namespace vecmend
