#include "platform/scratch_file.h"

#include <algorithm>
#include <cerrno>
#include <mutex>
#include <new>
#include <unordered_set>
#include <utility>

#include "platform/system.h"

namespace vecmend {

/// Those that have a file.
struct ScratchFiles {
  /// Never destroyed, since a static index may outlive any other static.
  static ScratchFiles& all() {
    static auto* const files = [] {
      auto* made = new ScratchFiles();
      os().on_fork(freeze, unlock, unlock);
      return made;
    }();
    return *files;
  }

  static void freeze() {
    all().mutex.lock();
    for (ScratchFile* scratch : all().members) {
      if (scratch->is_shared_with_a_fork_.exchange(true)) continue;
      os().map(scratch->data_, scratch->size_, scratch->file_.number(), 0);
      os().expect_random_reads(scratch->data_, scratch->size_);
    }
  }
  static void unlock() { all().mutex.unlock(); }

  std::mutex mutex;
  std::unordered_set<ScratchFile*> members;
};

namespace {

/// Room on the disk is set aside this much at a time.
constexpr std::size_t kScratchChunk = std::size_t{1} << 20;

[[maybe_unused]] const AtLoad kWatchesForks([] { ScratchFiles::all(); });

}  // namespace

ScratchFile::ScratchFile(std::filesystem::path folder, std::size_t most_bytes)
    : folder_(std::move(folder)),
      size_(round_up(most_bytes + 1, kScratchChunk)),
      allocated_(size_ / kScratchChunk),
      data_(static_cast<std::byte*>(os().reserve(size_))) {
  if (data_ == nullptr) throw std::bad_alloc();
}

ScratchFile::~ScratchFile() {
  {
    const std::lock_guard lock(ScratchFiles::all().mutex);
    ScratchFiles::all().members.erase(this);
  }
  os().release(data_, size_);
}

Descriptor ScratchFile::create() const {
  std::filesystem::path name = temporary_name(folder_);
  Descriptor file(os().open(name, OpenMode::kCreatePrivate));
  if (std::error_code error; !file && (errno == EACCES || errno == EROFS || errno == EPERM)) {
    name = temporary_name(std::filesystem::temp_directory_path(error));
    file = Descriptor(os().open(name, OpenMode::kCreatePrivate));
  }
  if (!file) throw_io_error(folder_.string(), "make a working file for the index");
  os().remove(name);
  return file;
}

void ScratchFile::allocate_chunks(const Descriptor& file, std::size_t first,
                                  std::size_t last) const {
  if (!os().allocate(file.number(), first * kScratchChunk, (last - first) * kScratchChunk))
    throw_io_error(folder_.string(), "make room for the index");
}

// The new file has the same bytes and takes the same addresses, so readers notice nothing.
void ScratchFile::move_to_new_file() {
  Descriptor file = create();
  if (file_) {
    ScratchFile copy(folder_, size_ - 1);
    if (!os().map_shared(copy.data_, size_, file.number()))
      throw_io_error(folder_.string(), "map a file");
    for (std::size_t chunk = 0; chunk < allocated_.size(); ++chunk) {
      if (!allocated_[chunk]) continue;
      allocate_chunks(file, chunk, chunk + 1);
      os().read_ahead(data_ + chunk * kScratchChunk, kScratchChunk);
      std::copy_n(data_ + chunk * kScratchChunk, kScratchChunk, copy.data_ + chunk * kScratchChunk);
    }
  }
  const std::lock_guard lock(ScratchFiles::all().mutex);
  ScratchFiles::all().members.reserve(ScratchFiles::all().members.size() + 1);
  if (!os().map_shared(data_, size_, file.number())) throw_io_error(folder_.string(), "map a file");
  os().expect_random_reads(data_, size_);
  ScratchFiles::all().members.insert(this);
  file_ = std::move(file);
  is_shared_with_a_fork_ = false;
}

void ScratchFile::allocate(std::size_t first, std::size_t last) {
  if (is_shared_with_a_fork_ || (!file_ && first < last)) move_to_new_file();
  if (first >= last) return;
  const std::size_t end = (last + kScratchChunk - 1) / kScratchChunk;
  for (std::size_t chunk = first / kScratchChunk; chunk < end; ++chunk) {
    if (allocated_[chunk]) continue;
    const std::size_t start = chunk;
    while (chunk < end && !allocated_[chunk]) ++chunk;
    allocate_chunks(file_, start, chunk);
    std::fill_n(allocated_.begin() + static_cast<std::ptrdiff_t>(start), chunk - start, true);
  }
}

}  // namespace vecmend
