#include <fcntl.h>
#include <pthread.h>
#include <sched.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>
#ifdef __linux__
#include <linux/magic.h>
#include <malloc.h>
#include <sys/statfs.h>
#include <sys/xattr.h>
#endif

#include <algorithm>
#include <cerrno>
#include <csignal>
#include <cstdio>
#include <cstdlib>
#include <ctime>
#include <string>
#include <utility>
#include <vector>

#include "platform/system.h"

namespace vecmend {
namespace {

template <class Call>
auto despite_signals(Call call) {
  auto result = call();
  while (result < 0 && errno == EINTR) result = call();
  return result;
}

std::string proc_path(int file) {
  return "/proc/self/fd/" + std::to_string(file);
}

/// Such a file can be given a name only through /proc, which may not be mounted.
int open_nameless([[maybe_unused]] const std::filesystem::path& folder) {
#ifdef O_TMPFILE
  const int file = ::open(folder.c_str(), O_TMPFILE | O_RDWR | O_CLOEXEC, 0666);
  if (file < 0 || access(proc_path(file).c_str(), F_OK) == 0) return file;
  ::close(file);
#endif
  errno = ENOTSUP;
  return -1;
}

FileStatus portable_status(const struct stat& status) {
#ifdef __APPLE__
  const timespec modified = status.st_mtimespec;
#else
  const timespec modified = status.st_mtim;
#endif
  return {S_ISREG(status.st_mode)   ? FileStatus::Kind::kRegular
          : S_ISDIR(status.st_mode) ? FileStatus::Kind::kFolder
                                    : FileStatus::Kind::kOther,
          static_cast<std::uint64_t>(status.st_size),

          static_cast<std::uint64_t>(status.st_dev), static_cast<std::uint64_t>(status.st_ino),
          std::int64_t{modified.tv_sec} * 1'000'000'000 + modified.tv_nsec};
}

void advise(const void* address, std::size_t bytes, int advice) {
  const std::size_t lead = reinterpret_cast<std::uintptr_t>(address) % os().page_size();
  madvise(const_cast<char*>(static_cast<const char*>(address)) - lead, lead + bytes, advice);
}

/// A new thread inherits its maker's mask. Faults stay unblocked, for crash handlers to see.
class BlockedSignals {
 public:
  BlockedSignals() {
    sigset_t blocked;
    sigfillset(&blocked);
    for (const int kept : {SIGSEGV, SIGBUS, SIGFPE, SIGILL, SIGPROF}) sigdelset(&blocked, kept);
    pthread_sigmask(SIG_BLOCK, &blocked, &previous_);
  }
  ~BlockedSignals() { pthread_sigmask(SIG_SETMASK, &previous_, nullptr); }
  BlockedSignals(const BlockedSignals&) = delete;
  BlockedSignals& operator=(const BlockedSignals&) = delete;

 private:
  sigset_t previous_{};
};

}  // namespace

int System::open(const std::filesystem::path& path, OpenMode mode) {
  const auto open_with = [&](int flags, mode_t permissions = 0) {
    return ::open(path.c_str(), flags | O_CLOEXEC, permissions);
  };
  switch (mode) {
    case OpenMode::kRead:
      return open_with(O_RDONLY | O_NONBLOCK);
    case OpenMode::kReadStream:
      return open_with(O_RDONLY);
    case OpenMode::kWriteExisting:
      return open_with(O_WRONLY | O_TRUNC);
    case OpenMode::kLock: {
      const int file = open_with(O_RDWR | O_NONBLOCK);
      return file >= 0 ? file : open_with(O_RDONLY | O_NONBLOCK);
    }
    case OpenMode::kCreateLock:
      return open_with(O_RDWR | O_CREAT, 0666);
    case OpenMode::kCreate:
      return open_with(O_RDWR | O_CREAT | O_EXCL, 0666);
    case OpenMode::kCreatePrivate:
      return open_with(O_RDWR | O_CREAT | O_EXCL, 0600);
    case OpenMode::kCreateNameless:
      return open_nameless(path);
    case OpenMode::kFolder:
      return open_with(O_RDONLY | O_DIRECTORY);
  }
  return -1;
}

int System::duplicate(int file) {
  return fcntl(file, F_DUPFD_CLOEXEC, 0);
}

void System::close(int file) {
  ::close(file);
}

std::int64_t System::read_at(int file, std::uint64_t offset, std::span<std::byte> out) {
  return despite_signals(
      [&] { return pread(file, out.data(), out.size(), static_cast<off_t>(offset)); });
}

std::int64_t System::write(int file, std::span<const std::byte> bytes) {
  return despite_signals([&] { return ::write(file, bytes.data(), bytes.size()); });
}

std::int64_t System::write_at(int file, std::uint64_t offset, std::span<const std::byte> bytes) {
  return despite_signals(
      [&] { return pwrite(file, bytes.data(), bytes.size(), static_cast<off_t>(offset)); });
}

bool System::truncate(int file, std::uint64_t size) {
  return despite_signals([&] { return ftruncate(file, static_cast<off_t>(size)); }) == 0;
}

bool System::sync(int file) {
#ifdef __APPLE__
  if (fcntl(file, F_FULLFSYNC) == 0) return true;  // fsync leaves the data in the drive's cache
#endif
  return despite_signals([&] { return fsync(file); }) == 0;
}

bool System::status_of_file(int file, FileStatus& status) {
  struct stat native {};
  if (fstat(file, &native) != 0) return false;
  status = portable_status(native);
  return true;
}

bool System::status_of_path(const std::filesystem::path& path, FileStatus& status) {
  struct stat native {};
  if (stat(path.c_str(), &native) != 0) return false;
  status = portable_status(native);
  return true;
}

void System::copy_access(const std::filesystem::path& path, int file) {
  struct stat old {};
  if (stat(path.c_str(), &old) != 0) return;
  const bool same_group = fchown(file, old.st_uid, old.st_gid) == 0 ||
                          fchown(file, static_cast<uid_t>(-1), old.st_gid) == 0;
  // Another group gets no more than everybody had.
  fchmod(file, old.st_mode & (same_group ? 0777U : 0707U | (old.st_mode & 7U) << 3));
#ifdef __linux__
  constexpr const char* kAccessList = "system.posix_acl_access";
  constexpr std::size_t kLongestAttribute = 65536;
  std::vector<char> list(kLongestAttribute);
  const ssize_t size = getxattr(path.c_str(), kAccessList, list.data(), list.size());
  if (size > 0 && same_group) {
    fsetxattr(file, kAccessList, list.data(), static_cast<std::size_t>(size), 0);
  } else {
    fremovexattr(file, kAccessList);  // which the folder may have given it
  }
#endif
}

bool System::allocate(int file, std::uint64_t offset, std::uint64_t bytes) {
#ifdef __APPLE__
  // It can set room aside only at the end of a file, so the gaps before this part get some too.
  struct stat status {};
  if (fstat(file, &status) != 0) return false;
  const auto end = static_cast<off_t>(offset + bytes);
  fstore_t room{F_ALLOCATEALL, F_PEOFPOSMODE, 0, end - status.st_size, 0};
  return end <= status.st_size || ((fcntl(file, F_PREALLOCATE, &room) == 0 || errno == ENOTSUP) &&
                                   ftruncate(file, end) == 0);
#else
  do {
    errno = posix_fallocate(file, static_cast<off_t>(offset), static_cast<off_t>(bytes));
  } while (errno == EINTR);
  return errno == 0;
#endif
}

std::int64_t System::free_space(const std::filesystem::path& folder) {
  struct statvfs disk {};
  // Some network file systems give a size of zero.
  if (statvfs(folder.c_str(), &disk) != 0 || disk.f_blocks == 0) return -1;
  return static_cast<std::int64_t>(disk.f_bavail * disk.f_frsize);
}

bool System::links_to_open_file([[maybe_unused]] const std::filesystem::path& link) {
#ifdef __linux__
  struct statfs disk {};
  return statfs(link.has_parent_path() ? link.parent_path().c_str() : ".", &disk) == 0 &&
         disk.f_type == PROC_SUPER_MAGIC;
#else
  return false;
#endif
}

std::filesystem::path System::path_of_folder(int folder) {
  const std::string path = proc_path(folder);
  return access(path.c_str(), F_OK) == 0 ? path : "";
}

bool System::give_name(int file, const std::filesystem::path& path) {
  return linkat(AT_FDCWD, proc_path(file).c_str(), AT_FDCWD, path.c_str(), AT_SYMLINK_FOLLOW) == 0;
}

bool System::rename(const std::filesystem::path& from, const std::filesystem::path& to) {
  return std::rename(from.c_str(), to.c_str()) == 0;
}

bool System::remove(const std::filesystem::path& path) {
  return unlink(path.c_str()) == 0;
}

bool System::lock(int file, bool wait) {
  return flock(file, wait ? LOCK_EX : LOCK_EX | LOCK_NB) == 0;
}

bool System::lock_shared(int file) {
  return flock(file, LOCK_SH | LOCK_NB) == 0;
}

void System::unlock(int file) {
  flock(file, LOCK_UN);
}

bool System::is_terminal(int file) {
  return isatty(file) != 0;
}

std::size_t System::page_size() {
  return static_cast<std::size_t>(sysconf(_SC_PAGESIZE));
}

void* System::reserve(std::size_t bytes) {
  void* block = mmap(nullptr, bytes, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (block == MAP_FAILED) return nullptr;
#ifdef MADV_HUGEPAGE
  madvise(block, bytes, MADV_HUGEPAGE);
#endif
  return block;
}

bool System::commit(void* address, std::size_t bytes) {
  return mprotect(address, bytes, PROT_READ | PROT_WRITE) == 0;
}

bool System::map(void* address, std::size_t bytes, int file, std::uint64_t offset) {
  return mmap(address, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_NORESERVE | MAP_FIXED, file,
              static_cast<off_t>(offset)) != MAP_FAILED;
}

bool System::map_shared(void* address, std::size_t bytes, int file) {
  return mmap(address, bytes, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_FIXED, file, 0) !=
         MAP_FAILED;
}

void System::expect_random_reads(const void* address, std::size_t bytes) {
  advise(address, bytes, MADV_RANDOM);
}

void System::read_ahead(const void* address, std::size_t bytes) {
  advise(address, bytes, MADV_WILLNEED);
}

bool System::is_in_memory([[maybe_unused]] const void* address) {
#ifdef __linux__
  const std::size_t lead = reinterpret_cast<std::uintptr_t>(address) % page_size();
  unsigned char flags = 0;
  return mincore(const_cast<char*>(static_cast<const char*>(address)) - lead, 1, &flags) == 0 &&
         (flags & 1) != 0;
#else
  return false;
#endif
}

std::uint64_t System::disk_reads() {
  rusage usage{};
#ifdef RUSAGE_THREAD
  getrusage(RUSAGE_THREAD, &usage);
#else
  getrusage(RUSAGE_SELF, &usage);
#endif
  return static_cast<std::uint64_t>(usage.ru_inblock + usage.ru_majflt);
}

void System::trim_heap() {
#ifdef __GLIBC__
  malloc_trim(0);
#endif
}

void System::evict(void* address, std::size_t bytes) {
  madvise(address, bytes, MADV_DONTNEED);
}

void System::release(void* address, std::size_t bytes) {
  munmap(address, bytes);
}

std::size_t System::physical_memory() {
  return static_cast<std::size_t>(std::max(0L, sysconf(_SC_PHYS_PAGES))) * page_size();
}

bool System::limits_addresses() {
  rlimit limit{};
  return getrlimit(RLIMIT_AS, &limit) != 0 || limit.rlim_cur != RLIM_INFINITY;
}

std::thread System::start_thread(std::function<void()> body) {
  const BlockedSignals blocked;
  return std::thread(std::move(body));
}

std::size_t System::allowed_cpus() {
#ifdef __linux__
  if (cpu_set_t cpus; sched_getaffinity(0, sizeof cpus, &cpus) == 0) {
    return static_cast<std::size_t>(CPU_COUNT(&cpus));
  }
#endif
  return std::max(1U, std::thread::hardware_concurrency());
}

double System::thread_cpu_seconds() {
  timespec used{};
  clock_gettime(CLOCK_THREAD_CPUTIME_ID, &used);
  return static_cast<double>(used.tv_sec) + 1e-9 * static_cast<double>(used.tv_nsec);
}

std::int64_t System::process_id() {
  return getpid();
}

void System::on_fork(void (*before)(), void (*in_parent)(), void (*in_child)()) {
  pthread_atfork(before, in_parent, in_child);
}

const char* System::environment(const char* name) {
  return std::getenv(name);  // NOLINT(concurrency-mt-unsafe): vecmend never sets one
}

void System::prepare_process() {
  std::signal(SIGXFSZ, SIG_IGN);
}

std::size_t System::raise_open_file_limit() {
  rlimit limit{};
  getrlimit(RLIMIT_NOFILE, &limit);
  const rlimit raised{limit.rlim_max, limit.rlim_max};
  return setrlimit(RLIMIT_NOFILE, &raised) == 0 ? raised.rlim_cur : limit.rlim_cur;
}

}  // namespace vecmend
