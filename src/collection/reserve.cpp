#include "collection/reserve.h"

#include <algorithm>
#include <cerrno>

#include "support/text.h"

namespace vecmend {
namespace {

constexpr std::string_view kReserveName = "reserve";
constexpr std::uint64_t kLargestReserve = std::uint64_t{64} << 20;
/// It grows by this share more than it must, so that few writes have to grow it.
constexpr std::uint64_t kReserveGrowth = 8;

}  // namespace

bool is_out_of_room(int error_number) {
#ifdef EDQUOT
  if (error_number == EDQUOT) return true;
#endif
  return error_number == ENOSPC;
}

Reserve::Reserve(const Folder& folder)
    : folder_(folder), held_(status_of(folder.path(kReserveName)).value_or(FileStatus()).size) {}

void Reserve::cover(std::uint64_t bytes) {
  const auto refuse = [&] {
    throw IoError(text(folder_.name().string(),
                       ": No space left on device: the collection keeps room for a checkpoint, of ",
                       (bytes >> 20) + 1, " MiB. Free some, or delete records and then erase"),
                  ENOSPC);
  };
  if (held_ < std::min(bytes, kLargestReserve)) {
    const std::uint64_t wanted = std::min(bytes + bytes / kReserveGrowth, kLargestReserve);
    const Descriptor file(os().open(folder_.path(kReserveName), OpenMode::kCreateLock));
    // A system that cannot set room aside does without.
    if ((!file || !os().allocate(file.number(), 0, wanted)) && is_out_of_room(errno)) {
      if (file) os().truncate(file.number(), held_);
      refuse();
    }
    held_ = wanted;
  }
  if (bytes <= held_) return;
  if (const std::int64_t free = os().free_space(folder_.path()); free >= 0 && held_ + free < bytes)
    refuse();
}

void Reserve::limit_to(std::uint64_t bytes) {
  try {
    bytes < held_ ? static_cast<void>(spend(held_ - bytes)) : cover(bytes);
  } catch (const IoError&) {
    return;  // the next write that adds a record reports it
  }
}

bool Reserve::spend(std::uint64_t bytes) noexcept {
  if (held_ == 0) return false;
  held_ -= std::min(held_, bytes);
  const Descriptor file(os().open(folder_.path(kReserveName), OpenMode::kLock));
  if (file && os().truncate(file.number(), held_)) os().sync(file.number());
  return true;
}

}  // namespace vecmend
