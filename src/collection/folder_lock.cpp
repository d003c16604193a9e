#include "collection/folder_lock.h"

#include <cerrno>
#include <mutex>
#include <set>
#include <utility>

#include "platform/fork_safe_mutex.h"
#include "support/text.h"

namespace vecmend {
namespace {

/// The descriptors of this process's locks. A child that kept them would keep the folders locked
/// after its parent had died.
struct HeldLocks {
  /// Never destroyed, since a static collection may outlive any other static.
  static HeldLocks& all() {
    static auto* const locks = [] {
      auto* made = new HeldLocks();
      os().on_fork(nullptr, nullptr, [] {
        for (const int file : all().files) os().close(file);
        all().files.clear();
      });
      return made;
    }();
    return *locks;
  }

  ForkSafeMutex mutex;
  std::set<int> files;
};

[[maybe_unused]] const AtLoad kWatchesLocks([] { HeldLocks::all(); });

}  // namespace

FolderLock::FolderLock(const Folder& folder) : path_(folder.path(kLockName)) {
  take(folder.name().string());
}

FolderLock::FolderLock(const std::filesystem::path& folder) : path_(folder / kLockName) {
  make_folder(folder);
  take(folder.string());
}

void FolderLock::take(const std::string& name) {
  const std::lock_guard no_fork(HeldLocks::all().mutex);
  Descriptor file(os().open(path_, OpenMode::kCreateLock));
  if (!file) {
    const int number = errno;
    throw IoError(
        text(name, ": cannot open the folder for writing: ",
             std::generic_category().message(number), ". To search it, open it read-only"),
        number);
  }
  status_ = status_of(file, name);
  if (!os().lock(file.number(), false)) {
    if (errno != EWOULDBLOCK && errno != EACCES) throw_io_error(name, "lock");
    throw IoError(text(name,
                       ": it is locked: another process has it open for writing. Close it "
                       "there, open it read-only, or write through `vecmend serve`"),
                  EWOULDBLOCK);
  }
  HeldLocks::all().files.insert(file.number());
  file_ = std::move(file);
}

FolderLock::~FolderLock() {
  const std::lock_guard no_fork(HeldLocks::all().mutex);
  HeldLocks::all().files.erase(file_.number());
  os().unlock(file_.number());
}

}  // namespace vecmend
