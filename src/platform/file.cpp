#include "platform/file.h"

#include <algorithm>
#include <cerrno>
#include <random>
#include <system_error>
#include <utility>

#include "platform/system.h"
#include "support/text.h"
#include "vecmend/error.h"

namespace vecmend {
namespace {

constexpr int kMostLinks = 40;

/// Where a chain of symbolic links ends, whether or not anything is there yet. It stops at a link
/// that stands for an open file.
std::filesystem::path follow_links(std::filesystem::path path) {
  std::error_code error;
  for (int links = 0; links < kMostLinks && std::filesystem::is_symlink(path, error); ++links) {
    if (os().links_to_open_file(path)) break;
    path = path.parent_path() / std::filesystem::read_symlink(path, error);
  }
  return path;
}

std::filesystem::path folder_of(const std::filesystem::path& path) {
  return path.has_parent_path() ? path.parent_path() : ".";
}

}  // namespace

void throw_io_error(const std::string& name, std::string_view action) {
  const int number = errno;
  throw IoError(text(name, ": cannot ", action, ": ", std::generic_category().message(number)),
                number);
}

Descriptor::~Descriptor() {
  if (number_ >= 0) os().close(number_);
}

std::filesystem::path folder_holding(const std::filesystem::path& path) {
  return folder_of(follow_links(path));
}

// Some file systems cannot sync a folder.
void sync_folder(const std::filesystem::path& folder, const std::string& name) {
  const Descriptor file(os().open(folder, OpenMode::kFolder));
  if (file && !os().sync(file.number()) && errno != EINVAL && errno != ENOTSUP && errno != EBADF)
    throw_io_error(name, "sync its folder");
}

std::filesystem::path temporary_name(const std::filesystem::path& folder) {
  return folder / text(".vecmend-", os().process_id(), "-", std::random_device()(), ".tmp");
}

// A save puts a new file in the old one's place, so a lock counts only if its file is still the one
// there.
Descriptor lock_file(const std::string& path, const std::function<void()>& before_waiting) {
  FileStatus named;
  while (os().status_of_path(path, named) && named.kind == FileStatus::Kind::kRegular) {
    Descriptor file(os().open(path, OpenMode::kLock));
    if (!file) throw_io_error(path, "open");
    if (!os().lock(file.number(), false)) {
      before_waiting();
      if (!os().lock(file.number(), true)) throw_io_error(path, "lock");
    }
    FileStatus held;
    if (os().status_of_file(file.number(), held) && os().status_of_path(path, named) &&
        held.device == named.device && held.number == named.number) {
      return file;
    }
  }
  return Descriptor();
}

Source::Source(const std::filesystem::path& path)
    : name_(path.string()), file_(os().open(path, OpenMode::kRead)) {
  FileStatus status;
  if (!file_ || !os().status_of_file(file_.number(), status)) throw_io_error(name_, "open");
  if (status.kind != FileStatus::Kind::kRegular) {
    errno = status.kind == FileStatus::Kind::kFolder ? EISDIR : ESPIPE;
    throw_io_error(name_, "read it as a regular file");
  }
  size_ = status.size;
  modified_ = status.modified;
}

void Source::check_unchanged() const {
  FileStatus status;
  if (!file_) return;
  if (!os().status_of_file(file_.number(), status)) throw_io_error(name_, "read");
  if (status.size != size_ || status.modified != modified_) {
    throw FormatError(text(name_, ": another program has ",
                           status.size < size_ ? "cut short" : "changed",
                           " the file while it was open; load it again"));
  }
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
  if (read_up_to(file_, offset, out, name_) < out.size())
    throw FormatError(text(name_, ": the file was cut short while it was being read"));
}

Memory Source::map(std::uint64_t offset, Room bytes) const {
  require(offset, bytes.now);
  return file_ && bytes.now > 0 ? Memory::map_file(file_.number(), offset, bytes) : Memory();
}

ReplacingFile::ReplacingFile(const std::filesystem::path& path) : name_(path.string()) {
  FileStatus existing;
  const bool exists = os().status_of_path(path, existing);
  std::error_code error;
  if (exists && (existing.kind != FileStatus::Kind::kRegular ||
                 std::filesystem::is_symlink(follow_links(path), error))) {
    file_ = Descriptor(os().open(path, OpenMode::kWriteExisting));
    if (!file_) throw_io_error(name_, "write");
    return;
  }
  target_ = follow_links(path);
  temporary_ = temporary_name(folder_of(target_));
  // A file without a name leaves nothing behind if the process is killed.
  file_ = Descriptor(os().open(folder_of(target_), OpenMode::kCreateNameless));
  if (!file_) {
    file_ = Descriptor(os().open(temporary_, OpenMode::kCreate));
    if (!file_) throw_io_error(name_, "write");
    named_ = true;
  }
  if (exists) os().copy_access(path, file_.number());
}

ReplacingFile::~ReplacingFile() {
  if (named_) os().remove(temporary_);
}

void write_all(const Descriptor& file, std::span<const std::byte> bytes, const std::string& name) {
  while (!bytes.empty()) {
    const std::int64_t count = os().write(file.number(), bytes);
    if (count < 0) throw_io_error(name, "write");
    bytes = bytes.subspan(static_cast<std::size_t>(count));
  }
}

void write_all_at(const Descriptor& file, std::uint64_t offset, std::span<const std::byte> bytes,
                  const std::string& name) {
  for (std::size_t done = 0; done < bytes.size();) {
    const std::int64_t count = os().write_at(file.number(), offset + done, bytes.subspan(done));
    if (count < 0) throw_io_error(name, "write");
    done += static_cast<std::size_t>(count);
  }
}

std::size_t read_up_to(const Descriptor& file, std::uint64_t offset, std::span<std::byte> out,
                       const std::string& name) {
  std::size_t done = 0;
  while (done < out.size()) {
    const std::int64_t count = os().read_at(file.number(), offset + done, out.subspan(done));
    if (count < 0) throw_io_error(name, "read");
    if (count == 0) break;
    done += static_cast<std::size_t>(count);
  }
  return done;
}

void ReplacingFile::sync() {
  if (!synced_ && !target_.empty() && !os().sync(file_.number())) throw_io_error(name_, "write");
  synced_ = true;
}

void ReplacingFile::commit() {
  if (target_.empty()) return;
  sync();
  if (!named_ && !os().give_name(file_.number(), temporary_)) throw_io_error(name_, "write");
  named_ = true;
  if (!os().rename(temporary_, target_)) throw_io_error(name_, "replace");
  named_ = false;
  sync_folder(folder_of(target_), name_);  // only then is the rename on disk
}

}  // namespace vecmend
