#pragma once

#include <cstddef>
#include <cstdint>
#include <filesystem>
#include <functional>
#include <span>
#include <thread>

namespace vecmend {

struct FileStatus {
  enum class Kind { kRegular, kFolder, kOther };

  Kind kind = Kind::kOther;
  std::uint64_t size = 0;
  /// Together these tell one file from another, whatever their names.
  std::uint64_t device = 0;
  std::uint64_t number = 0;
  /// When it was last written to, in nanoseconds.
  std::int64_t modified = 0;
};

enum class OpenMode {
  kRead,            ///< Never waits, even for a pipe that has no writer.
  kReadStream,      ///< Waits for a pipe's writer.
  kWriteExisting,   ///< Empties it, unless it is a device or a pipe.
  kLock,            ///< For writing if it may be, since NFS locks no other, and else as kRead.
  kCreateLock,      ///< For writing, and made if it is not there.
  kCreate,          ///< Fails if the name is taken.
  kCreatePrivate,   ///< The same, for its owner alone, who may also read it.
  kCreateNameless,  ///< In the folder given. Not every system or file system can.
  kFolder,
};

/// Every call that vecmend makes to the operating system. A call that fails returns false, -1 or
/// null, and sets errno.
///
/// A port implements these methods. A test overrides some of them, to make them fail.
class System {
 public:
  static constexpr int kStandardInput = 0;
  static constexpr int kStandardError = 2;

  System() = default;
  virtual ~System() = default;
  System(const System&) = delete;
  System& operator=(const System&) = delete;

  // Files, which are known by number.
  virtual int open(const std::filesystem::path& path, OpenMode mode);
  virtual int duplicate(int file);
  virtual void close(int file);
  /// These three return how many bytes they moved, which may be fewer than asked.
  virtual std::int64_t read_at(int file, std::uint64_t offset, std::span<std::byte> out);
  virtual std::int64_t write(int file, std::span<const std::byte> bytes);
  virtual std::int64_t write_at(int file, std::uint64_t offset, std::span<const std::byte> bytes);
  virtual bool truncate(int file, std::uint64_t size);
  virtual bool sync(int file);
  virtual bool status_of_file(int file, FileStatus& status);
  virtual bool status_of_path(const std::filesystem::path& path, FileStatus& status);
  /// Gives a file the permissions, owner and access list of the one at `path`, as far as it may.
  virtual void copy_access(const std::filesystem::path& path, int file);
  /// Sets room aside on the disk, so that writing to this part of a file cannot run out of it.
  virtual bool allocate(int file, std::uint64_t offset, std::uint64_t bytes);
  /// How many bytes may still be written in this folder.
  virtual std::int64_t free_space(const std::filesystem::path& folder);
  /// Whether this link stands for an open file, as /proc/self/fd/3 does, and not for a name.
  virtual bool links_to_open_file(const std::filesystem::path& link);
  /// A path that leads to this open folder whatever becomes of its name. Empty if there is none.
  virtual std::filesystem::path path_of_folder(int folder);
  /// Gives a nameless file a name that is not taken.
  virtual bool give_name(int file, const std::filesystem::path& path);
  virtual bool rename(const std::filesystem::path& from, const std::filesystem::path& to);
  virtual bool remove(const std::filesystem::path& path);
  /// An advisory lock for one holder, which lasts until the file is closed.
  virtual bool lock(int file, bool wait);
  /// The same lock for any number of holders. It never waits.
  virtual bool lock_shared(int file);
  /// Frees it even though a forked child still has the file open.
  virtual void unlock(int file);
  virtual bool is_terminal(int file);

  // Memory, in whole pages.
  virtual std::size_t page_size();
  /// Addresses with no memory behind them yet.
  virtual void* reserve(std::size_t bytes);
  /// Makes reserved addresses usable. They read as zeros, and take no memory until written to.
  virtual bool commit(void* address, std::size_t bytes);
  /// Puts a private view of a file at reserved addresses. Writes to it do not reach the file.
  virtual bool map(void* address, std::size_t bytes, int file, std::uint64_t offset);
  /// The same, with writes that do. It may reach past the end of the file.
  virtual bool map_shared(void* address, std::size_t bytes, int file);
  /// From now on, touching a mapped page reads that page alone.
  virtual void expect_random_reads(const void* address, std::size_t bytes);
  /// Starts to read these mapped bytes from the disk, and does not wait for them.
  virtual void read_ahead(const void* address, std::size_t bytes);
  /// Whether this byte of a mapped file of our own is known to be in memory.
  virtual bool is_in_memory(const void* address);
  /// A count that grows whenever the calling thread reads from a disk.
  virtual std::uint64_t disk_reads();
  /// Gives back the memory that the heap has no use for.
  virtual void trim_heap();
  /// Gives back the memory of a file's pages, which come back by themselves if read again.
  virtual void evict(void* address, std::size_t bytes);
  virtual void release(void* address, std::size_t bytes);
  virtual std::size_t physical_memory();
  /// Whether reserved addresses count against a limit, as under `ulimit -v`.
  virtual bool limits_addresses();

  // Threads and the process.
  /// The thread takes none of the process's signals. Throws std::system_error.
  virtual std::thread start_thread(std::function<void()> body);
  /// How many CPUs the calling thread's affinity mask allows.
  virtual std::size_t allowed_cpus();
  /// The CPU time that the calling thread has used.
  virtual double thread_cpu_seconds();
  virtual std::int64_t process_id();
  /// Any of the three may be null.
  virtual void on_fork(void (*before)(), void (*in_parent)(), void (*in_child)());
  /// Null if the variable is not set.
  virtual const char* environment(const char* name);
  /// For a program of ours. From now on, a write past the limit on file size fails, and does not
  /// end the process; and standard input and output carry bytes as they are.
  virtual void prepare_process();
  /// Lets the process have as many files open as it may ask for, and returns how many that is.
  virtual std::size_t raise_open_file_limit();
};

/// The system in force.
System& os();

/// Makes a call as the library is loaded. A static in a function is made under a lock, so a child
/// that another thread forks meanwhile would wait for it for ever. Each such static, and each fork
/// handler, is therefore set up in this way.
struct AtLoad {
  explicit AtLoad(void (*call)()) noexcept { call(); }
};

/// Puts another system in force for as long as it lives.
class SystemOverride {
 public:
  explicit SystemOverride(System& system);
  ~SystemOverride();
  SystemOverride(const SystemOverride&) = delete;
  SystemOverride& operator=(const SystemOverride&) = delete;

 private:
  System* previous_;
};

}  // namespace vecmend
