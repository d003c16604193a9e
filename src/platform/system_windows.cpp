// Files are the C runtime's descriptors, over handles that let others rename and delete them. No
// file is mapped: one that should be is read into memory, so there is no disk storage.

#define NOMINMAX
#define WIN32_LEAN_AND_MEAN
#include <fcntl.h>
#include <io.h>
#include <windows.h>

#include <algorithm>
#include <bit>
#include <cerrno>
#include <cstddef>
#include <cstdlib>
#include <system_error>
#include <utility>
#include <vector>

#include "platform/file.h"
#include "platform/system.h"

namespace vecmend {
namespace {

constexpr std::size_t kLongestTransfer = std::size_t{1} << 30;
constexpr DWORD kShareAll = FILE_SHARE_READ | FILE_SHARE_WRITE | FILE_SHARE_DELETE;

/// Sets errno from the last error, unless it has `succeeded`.
bool with_errno(bool succeeded) {
  if (succeeded) return true;
  const DWORD error = GetLastError();
  errno = error == ERROR_FILE_NOT_FOUND || error == ERROR_PATH_NOT_FOUND        ? ENOENT
          : error == ERROR_ACCESS_DENIED || error == ERROR_SHARING_VIOLATION    ? EACCES
          : error == ERROR_FILE_EXISTS || error == ERROR_ALREADY_EXISTS         ? EEXIST
          : error == ERROR_DISK_FULL || error == ERROR_HANDLE_DISK_FULL         ? ENOSPC
          : error == ERROR_LOCK_VIOLATION                                       ? EWOULDBLOCK
          : error == ERROR_NOT_ENOUGH_MEMORY || error == ERROR_COMMITMENT_LIMIT ? ENOMEM
                                                                                : EIO;
  return false;
}

bool unsupported() {
  errno = ENOTSUP;
  return false;
}

HANDLE handle_of(int file) {
  return std::bit_cast<HANDLE>(_get_osfhandle(file));
}

int open_file(const std::filesystem::path& path, DWORD access, DWORD disposition,
              DWORD flags = FILE_FLAG_BACKUP_SEMANTICS) {
  HANDLE handle =
      CreateFileW(path.c_str(), access, kShareAll, nullptr, disposition, flags, nullptr);
  if (!with_errno(handle != INVALID_HANDLE_VALUE)) return -1;
  const int file = _open_osfhandle(std::bit_cast<std::intptr_t>(handle), _O_BINARY | _O_NOINHERIT);
  if (file < 0) CloseHandle(handle);
  return file;
}

OVERLAPPED at_offset(std::uint64_t offset) {
  OVERLAPPED place{};
  place.Offset = static_cast<DWORD>(offset);
  place.OffsetHigh = static_cast<DWORD>(offset >> 32);
  return place;
}

/// A lock keeps readers out of its bytes, so it is on one that no file has.
OVERLAPPED locked_byte() {
  return at_offset(std::uint64_t{1} << 62);
}

std::uint64_t joined_halves(DWORD high, DWORD low) {
  return std::uint64_t{high} << 32 | low;
}

/// Unlike MoveFileEx, this replaces a file that is open. It needs Windows 10, and NTFS.
bool rename_as_posix(int file, const std::filesystem::path& to) {
  constexpr int kFileRenameInfoEx = 22;
  constexpr DWORD kReplaceAsPosix = 3;
  std::error_code error;
  const std::wstring name = std::filesystem::absolute(to, error).native();
  std::vector<FILE_RENAME_INFO> room(2 + name.size() * sizeof(wchar_t) / sizeof(FILE_RENAME_INFO));
  auto* bytes = reinterpret_cast<std::byte*>(room.data());
  *reinterpret_cast<DWORD*>(bytes) = kReplaceAsPosix;
  room[0].FileNameLength = static_cast<DWORD>(name.size() * sizeof(wchar_t));
  std::ranges::copy(std::as_bytes(std::span(name)), bytes + offsetof(FILE_RENAME_INFO, FileName));
  return SetFileInformationByHandle(handle_of(file),
                                    static_cast<FILE_INFO_BY_HANDLE_CLASS>(kFileRenameInfoEx),
                                    bytes, static_cast<DWORD>(room.size() * sizeof room[0])) != 0;
}

}  // namespace

int System::open(const std::filesystem::path& path, OpenMode mode) {
  switch (mode) {
    case OpenMode::kRead:
    case OpenMode::kReadStream:
      return open_file(path, GENERIC_READ, OPEN_EXISTING);
    case OpenMode::kWriteExisting:
      return open_file(path, GENERIC_WRITE, OPEN_EXISTING);
    case OpenMode::kLock: {
      const int file = open_file(path, GENERIC_READ | GENERIC_WRITE, OPEN_EXISTING);
      return file >= 0 ? file : open_file(path, GENERIC_READ, OPEN_EXISTING);
    }
    case OpenMode::kCreateLock:
      return open_file(path, GENERIC_READ | GENERIC_WRITE, OPEN_ALWAYS);
    case OpenMode::kCreate:
    case OpenMode::kCreatePrivate:
      return open_file(path, GENERIC_READ | GENERIC_WRITE, CREATE_NEW);
    case OpenMode::kCreateNameless:
    case OpenMode::kFolder:
      break;
  }
  unsupported();
  return -1;
}

int System::duplicate(int file) {
  return _dup(file);
}

void System::close(int file) {
  _close(file);
}

std::int64_t System::read_at(int file, std::uint64_t offset, std::span<std::byte> out) {
  OVERLAPPED place = at_offset(offset);
  DWORD count = 0;
  const bool read =
      ReadFile(handle_of(file), out.data(),
               static_cast<DWORD>(std::min(out.size(), kLongestTransfer)), &count, &place) != 0;
  return with_errno(read || GetLastError() == ERROR_HANDLE_EOF) ? std::int64_t{count} : -1;
}

std::int64_t System::write(int file, std::span<const std::byte> bytes) {
  DWORD count = 0;
  const bool written =
      WriteFile(handle_of(file), bytes.data(),
                static_cast<DWORD>(std::min(bytes.size(), kLongestTransfer)), &count, nullptr) != 0;
  return with_errno(written) ? std::int64_t{count} : -1;
}

std::int64_t System::write_at(int file, std::uint64_t offset, std::span<const std::byte> bytes) {
  OVERLAPPED place = at_offset(offset);
  DWORD count = 0;
  const bool written =
      WriteFile(handle_of(file), bytes.data(),
                static_cast<DWORD>(std::min(bytes.size(), kLongestTransfer)), &count, &place) != 0;
  return with_errno(written) ? std::int64_t{count} : -1;
}

bool System::truncate(int file, std::uint64_t size) {
  FILE_END_OF_FILE_INFO end{};
  end.EndOfFile.QuadPart = static_cast<LONGLONG>(size);
  return with_errno(
      SetFileInformationByHandle(handle_of(file), FileEndOfFileInfo, &end, sizeof end) != 0);
}

bool System::sync(int file) {
  return with_errno(FlushFileBuffers(handle_of(file)) != 0);
}

bool System::status_of_file(int file, FileStatus& status) {
  status = {};
  if (GetFileType(handle_of(file)) != FILE_TYPE_DISK) return true;
  BY_HANDLE_FILE_INFORMATION about{};
  if (!with_errno(GetFileInformationByHandle(handle_of(file), &about) != 0)) return false;
  const bool is_folder = (about.dwFileAttributes & FILE_ATTRIBUTE_DIRECTORY) != 0;
  // Wine forgets the volume of a file that is renamed while it is open. A file is only compared
  // with another of its name, so its number is enough.
  status = {is_folder ? FileStatus::Kind::kFolder : FileStatus::Kind::kRegular,
            joined_halves(about.nFileSizeHigh, about.nFileSizeLow),
            is_folder ? about.dwVolumeSerialNumber : 0,
            joined_halves(about.nFileIndexHigh, about.nFileIndexLow),
            static_cast<std::int64_t>(100 * joined_halves(about.ftLastWriteTime.dwHighDateTime,
                                                          about.ftLastWriteTime.dwLowDateTime))};
  return true;
}

bool System::status_of_path(const std::filesystem::path& path, FileStatus& status) {
  const int file = open_file(path, FILE_READ_ATTRIBUTES, OPEN_EXISTING);
  if (file < 0) return false;
  const bool known = status_of_file(file, status);
  _close(file);
  return known;
}

// A new file inherits its folder's access list.
void System::copy_access(const std::filesystem::path& /*path*/, int /*file*/) {}

// A file that is not marked as sparse has room for all of its length.
bool System::allocate(int file, std::uint64_t offset, std::uint64_t bytes) {
  FileStatus status;
  return System::status_of_file(file, status) &&
         (status.size >= offset + bytes || System::truncate(file, offset + bytes));
}

std::int64_t System::free_space(const std::filesystem::path& folder) {
  ULARGE_INTEGER free{};
  return with_errno(GetDiskFreeSpaceExW(folder.c_str(), &free, nullptr, nullptr) != 0)
             ? static_cast<std::int64_t>(free.QuadPart)
             : -1;
}

bool System::links_to_open_file(const std::filesystem::path& /*link*/) {
  return false;
}

std::filesystem::path System::path_of_folder(int /*folder*/) {
  return {};
}

bool System::give_name(int /*file*/, const std::filesystem::path& /*path*/) {
  return unsupported();
}

bool System::rename(const std::filesystem::path& from, const std::filesystem::path& to) {
  const auto move = [](const std::filesystem::path& source, const std::filesystem::path& target) {
    return with_errno(MoveFileExW(source.c_str(), target.c_str(),
                                  MOVEFILE_REPLACE_EXISTING | MOVEFILE_WRITE_THROUGH) != 0);
  };
  if (move(from, to)) return true;
  if (errno != EACCES) return false;
  if (const int file = open_file(from, DELETE | SYNCHRONIZE, OPEN_EXISTING); file >= 0) {
    const bool renamed = rename_as_posix(file, to);
    _close(file);
    if (renamed) return true;
  }
  // Elsewhere a file that is open can only be moved aside, so for a moment the name is nobody's.
  const std::filesystem::path aside = temporary_name(to.parent_path());
  if (!move(to, aside)) return false;
  if (!move(from, to)) {
    const int cause = errno;
    move(aside, to);
    errno = cause;
    return false;
  }
  if (DeleteFileW(aside.c_str()) == 0) RemoveDirectoryW(aside.c_str());
  return true;
}

// A file that is open may keep its name until it is closed, so it is given another first.
bool System::remove(const std::filesystem::path& path) {
  const DWORD attributes = GetFileAttributesW(path.c_str());
  const std::filesystem::path aside = temporary_name(path.parent_path());
  const bool is_moved = (attributes & (FILE_ATTRIBUTE_DIRECTORY | FILE_ATTRIBUTE_READONLY)) == 0 &&
                        MoveFileExW(path.c_str(), aside.c_str(), 0) != 0;
  return with_errno(DeleteFileW((is_moved ? aside : path).c_str()) != 0);
}

bool System::lock(int file, bool wait) {
  OVERLAPPED place = locked_byte();
  return with_errno(LockFileEx(handle_of(file),
                               LOCKFILE_EXCLUSIVE_LOCK | (wait ? 0 : LOCKFILE_FAIL_IMMEDIATELY), 0,
                               1, 0, &place) != 0);
}

bool System::lock_shared(int file) {
  OVERLAPPED place = locked_byte();
  return with_errno(LockFileEx(handle_of(file), LOCKFILE_FAIL_IMMEDIATELY, 0, 1, 0, &place) != 0);
}

void System::unlock(int file) {
  OVERLAPPED place = locked_byte();
  UnlockFileEx(handle_of(file), 0, 1, 0, &place);
}

// The progress bar needs a console that understands escape sequences.
bool System::is_terminal(int file) {
  DWORD mode = 0;
  return GetConsoleMode(handle_of(file), &mode) != 0 &&
         SetConsoleMode(handle_of(file), mode | ENABLE_VIRTUAL_TERMINAL_PROCESSING) != 0;
}

std::size_t System::page_size() {
  SYSTEM_INFO system{};
  GetSystemInfo(&system);
  return system.dwPageSize;
}

void* System::reserve(std::size_t bytes) {
  return VirtualAlloc(nullptr, bytes, MEM_RESERVE, PAGE_NOACCESS);
}

bool System::commit(void* address, std::size_t bytes) {
  return with_errno(VirtualAlloc(address, bytes, MEM_COMMIT, PAGE_READWRITE) != nullptr);
}

bool System::map(void* address, std::size_t bytes, int file, std::uint64_t offset) {
  if (!commit(address, bytes)) return false;
  for (std::size_t done = 0; done < bytes;) {
    const std::int64_t count =
        read_at(file, offset + done, {static_cast<std::byte*>(address) + done, bytes - done});
    if (count <= 0) return false;
    done += static_cast<std::size_t>(count);
  }
  return true;
}

bool System::map_shared(void* /*address*/, std::size_t /*bytes*/, int /*file*/) {
  return unsupported();
}

void System::expect_random_reads(const void* /*address*/, std::size_t /*bytes*/) {}
void System::read_ahead(const void* /*address*/, std::size_t /*bytes*/) {}
void System::trim_heap() {}
void System::evict(void* /*address*/, std::size_t /*bytes*/) {}

bool System::is_in_memory(const void* /*address*/) {
  return false;
}

std::uint64_t System::disk_reads() {
  return 0;
}

void System::release(void* address, std::size_t /*bytes*/) {
  VirtualFree(address, 0, MEM_RELEASE);
}

std::size_t System::physical_memory() {
  MEMORYSTATUSEX memory{};
  memory.dwLength = sizeof memory;
  return GlobalMemoryStatusEx(&memory) != 0 ? memory.ullTotalPhys : 0;
}

bool System::limits_addresses() {
  return false;
}

std::thread System::start_thread(std::function<void()> body) {
  return std::thread(std::move(body));
}

std::size_t System::allowed_cpus() {
  DWORD_PTR own = 0;
  DWORD_PTR all = 0;
  const bool is_limited =
      GetProcessAffinityMask(GetCurrentProcess(), &own, &all) != 0 && own != all;
  return is_limited ? static_cast<std::size_t>(std::popcount(own))
                    : std::max(1U, std::thread::hardware_concurrency());
}

double System::thread_cpu_seconds() {
  FILETIME created{}, ended{}, kernel{}, user{};
  GetThreadTimes(GetCurrentThread(), &created, &ended, &kernel, &user);
  const auto seconds = [](FILETIME time) {
    return 1e-7 *
           static_cast<double>(std::uint64_t{time.dwHighDateTime} << 32 | time.dwLowDateTime);
  };
  return seconds(kernel) + seconds(user);
}

std::int64_t System::process_id() {
  return GetCurrentProcessId();
}

void System::on_fork(void (* /*before*/)(), void (* /*in_parent*/)(), void (* /*in_child*/)()) {}

const char* System::environment(const char* name) {
  return std::getenv(name);  // NOLINT(concurrency-mt-unsafe): vecmend never sets one
}

void System::prepare_process() {
  for (const int file : {0, 1}) _setmode(file, _O_BINARY);
}

std::size_t System::raise_open_file_limit() {
  return 8192;  // the C runtime's, which is fixed
}

}  // namespace vecmend
