#include "platform/ownership.h"

#ifdef _WIN32

void vecmend::give_to_owner(const std::filesystem::path& /*folder*/) {}

#else

#include <dirent.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <string>
#include <tuple>

namespace vecmend {
namespace {

/// It goes by descriptors, since the owner could put a link in the place of any folder meanwhile.
/// It closes the one that it is given.
void give_contents(int folder, const struct stat& owner) {
  DIR* listing = fdopendir(folder);
  if (listing == nullptr) return;
  while (const dirent* entry = readdir(listing)) {  // NOLINT(concurrency-mt-unsafe): its own
    const std::string name = entry->d_name;
    struct stat old {};
    if (name == "." || name == ".." ||
        fstatat(folder, name.c_str(), &old, AT_SYMLINK_NOFOLLOW) != 0)
      continue;
    const bool is_folder = S_ISDIR(old.st_mode);
    if (is_folder) {
      give_contents(openat(folder, name.c_str(), O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC),
                    owner);
    }
    // A file with a second name may be one of root's own from elsewhere.
    if (old.st_uid == 0 && (is_folder || old.st_nlink == 1))
      std::ignore = fchownat(folder, name.c_str(), owner.st_uid, owner.st_gid, AT_SYMLINK_NOFOLLOW);
  }
  closedir(listing);
}

}  // namespace

void give_to_owner(const std::filesystem::path& folder) {
  struct stat owner {};
  if (geteuid() != 0 || stat(folder.c_str(), &owner) != 0 || owner.st_uid == 0) return;
  give_contents(::open(folder.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC), owner);
}

}  // namespace vecmend

#endif
