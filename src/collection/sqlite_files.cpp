#include "collection/sqlite_files.h"

#include <sqlite3.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <sstream>
#include <string_view>

#include "platform/system.h"
#include "support/text.h"

namespace vecmend::sqlite {
namespace {

thread_local int file_error = 0;

struct OpenFile : sqlite3_file {
  int number;
  bool is_immutable;
};

int number_of(sqlite3_file* file) {
  return static_cast<OpenFile*>(file)->number;
}

int failed(int status) {
  file_error = errno;
  return status;
}

Files files_at(const char* path) {
  Files files;
  std::istringstream(path) >> files.is_writable >> files.database >> files.log;
  return files;
}

int read_file(sqlite3_file* file, void* data, int size, sqlite3_int64 offset) {
  for (std::span out(static_cast<std::byte*>(data), size); !out.empty();) {
    const std::int64_t count = os().read_at(number_of(file), offset + size - out.size(), out);
    if (count < 0) return failed(SQLITE_IOERR_READ);
    if (count == 0) {
      std::ranges::fill(out, std::byte());
      return SQLITE_IOERR_SHORT_READ;
    }
    out = out.subspan(count);
  }
  return SQLITE_OK;
}

int write_file(sqlite3_file* file, const void* data, int size, sqlite3_int64 offset) {
  for (std::span left(static_cast<const std::byte*>(data), size); !left.empty();) {
    const std::int64_t count = os().write_at(number_of(file), offset + size - left.size(), left);
    if (count < 0) return failed(SQLITE_IOERR_WRITE);
    left = left.subspan(count);
  }
  return SQLITE_OK;
}

sqlite3_io_methods file_methods() {
  sqlite3_io_methods methods{};
  methods.iVersion = 1;
  methods.xClose = [](sqlite3_file*) { return SQLITE_OK; };
  methods.xRead = read_file;
  methods.xWrite = write_file;
  methods.xTruncate = [](sqlite3_file* file, sqlite3_int64 size) {
    return os().truncate(number_of(file), size) ? SQLITE_OK : failed(SQLITE_IOERR_TRUNCATE);
  };
  methods.xSync = [](sqlite3_file* file, int) {
    return os().sync(number_of(file)) ? SQLITE_OK : failed(SQLITE_IOERR_FSYNC);
  };
  methods.xFileSize = [](sqlite3_file* file, sqlite3_int64* size) {
    FileStatus status;
    if (!os().status_of_file(number_of(file), status)) return failed(SQLITE_IOERR_FSTAT);
    *size = static_cast<sqlite3_int64>(status.size);
    return SQLITE_OK;
  };
  methods.xLock = methods.xUnlock = [](sqlite3_file*, int) { return SQLITE_OK; };
  methods.xCheckReservedLock = [](sqlite3_file*, int* is_locked) {
    *is_locked = 0;
    return SQLITE_OK;
  };
  methods.xFileControl = [](sqlite3_file*, int, void*) { return SQLITE_NOTFOUND; };
  methods.xSectorSize = [](sqlite3_file*) { return 512; };
  methods.xDeviceCharacteristics = [](sqlite3_file* file) {
    return static_cast<OpenFile*>(file)->is_immutable ? SQLITE_IOCAP_IMMUTABLE : 0;
  };
  return methods;
}

int open_file(sqlite3_vfs* vfs, const char* path, sqlite3_file* file, int flags, int* granted) {
  file->pMethods = nullptr;
  if ((flags & (SQLITE_OPEN_MAIN_DB | SQLITE_OPEN_WAL)) == 0) return SQLITE_CANTOPEN;
  const Files files = files_at(path);
  *static_cast<OpenFile*>(file) = {{static_cast<const sqlite3_io_methods*>(vfs->pAppData)},
                                   (flags & SQLITE_OPEN_WAL) != 0 ? files.log : files.database,
                                   !files.is_writable && files.log < 0};
  if (granted != nullptr) *granted = flags;
  return SQLITE_OK;
}

/// The locks that all of SQLite's connections share, in the order in which it takes them. A child
/// that was forked while a checkpoint held one could never open a collection.
constexpr std::array kSharedLocks{SQLITE_MUTEX_STATIC_PRNG, SQLITE_MUTEX_STATIC_MASTER,
                                  SQLITE_MUTEX_STATIC_LRU, SQLITE_MUTEX_STATIC_PMEM,
                                  SQLITE_MUTEX_STATIC_MEM};

void take_shared_locks() {
  for (const int lock : kSharedLocks) sqlite3_mutex_enter(sqlite3_mutex_alloc(lock));
}

void free_shared_locks() {
  for (const int lock : kSharedLocks) sqlite3_mutex_leave(sqlite3_mutex_alloc(lock));
}

/// Time and randomness are the default system's.
sqlite3_vfs* register_vfs() {
  static sqlite3_io_methods methods = file_methods();
  static sqlite3_vfs vfs = *sqlite3_vfs_find(nullptr);
  vfs.szOsFile = sizeof(OpenFile);
  vfs.pAppData = &methods;
  vfs.xOpen = open_file;
  vfs.xDelete = [](sqlite3_vfs*, const char*, int) { return SQLITE_OK; };
  vfs.xAccess = [](sqlite3_vfs*, const char* path, int, int* exists) {
    *exists = std::string_view(path).ends_with("-wal") && files_at(path).log >= 0 ? 1 : 0;
    return SQLITE_OK;
  };
  vfs.xGetLastError = [](sqlite3_vfs*, int, char*) { return file_error; };
  vfs.xFullPathname = [](sqlite3_vfs*, const char* path, int size, char* out) {
    sqlite3_snprintf(size, out, "%s", path);
    return SQLITE_OK;
  };
  // Two copies of vecmend in one process may share one SQLite.
  const bool is_first = sqlite3_vfs_find("vecmend") == nullptr;
  if (is_first) os().on_fork(take_shared_locks, free_shared_locks, free_shared_locks);
  static const std::string& name = *new auto(is_first ? "vecmend" : text("vecmend-", &vfs));
  vfs.zName = name.c_str();
  sqlite3_vfs_register(&vfs, 0);
  return &vfs;
}

}  // namespace

std::string Files::path() const {
  return text(is_writable, " ", database, " ", log, " ");
}

const char* vfs_name() {
  static const sqlite3_vfs* const vfs = register_vfs();
  return vfs->zName;
}

}  // namespace vecmend::sqlite
