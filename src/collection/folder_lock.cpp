#include "collection/folder_lock.h"

#include <cerrno>

#include "platform/system.h"
#include "support/text.h"
#include "vecmend/error.h"

namespace vecmend {

void make_folder(const std::filesystem::path& folder) {
  std::error_code error;
  if (std::filesystem::is_directory(folder, error)) return;
  if (folder.has_relative_path()) make_folder(folder.parent_path());
  std::filesystem::create_directory(folder, error);
  if (error)
    throw IoError(text(folder.string(), ": cannot make the folder: ", error.message()),
                  error.value());
  sync_folder(folder.parent_path(), folder.string());
}

FolderLock::FolderLock(const std::filesystem::path& folder) {
  make_folder(folder);
  file_ = Descriptor(os().open(folder / "lock", OpenMode::kCreateLock));
  if (!file_) throw_io_error(folder.string(), "open the folder for writing");
  if (os().lock(file_.number(), false)) return;
  if (errno != EWOULDBLOCK && errno != EACCES) throw_io_error(folder.string(), "lock");
  throw IoError(text(folder.string(),
                     ": it is locked: another process, or another part of this one, has it open. "
                     "Close it there, or share it through `vecmend serve`"),
                EWOULDBLOCK);
}

FolderLock::~FolderLock() {
  os().unlock(file_.number());
}

}  // namespace vecmend
