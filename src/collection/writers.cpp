#include "collection/writers.h"

#include <map>
#include <mutex>
#include <tuple>
#include <utility>

#include "collection/settings.h"
#include "platform/fork_safe_mutex.h"

namespace vecmend {
namespace {

/// Its mutex is held while a folder's writer opens or closes.
struct WriterSeat {
  std::mutex mutex;
  std::weak_ptr<Writer> writer;
};

class WriterSeats {
 public:
  /// Never destroyed, since a static collection may outlive any other static.
  static WriterSeats& all() {
    static auto* const seats = new WriterSeats();
    return *seats;
  }

  /// A forked child has seats of its own.
  std::shared_ptr<WriterSeat> of(const Folder& folder) {
    const std::lock_guard lock(mutex_);
    if (seats_.size() >= tidy_at_) {
      std::erase_if(seats_, [](const auto& seat) { return seat.second.expired(); });
      tidy_at_ = 2 * seats_.size() + 1;
    }
    std::weak_ptr<WriterSeat>& known =
        seats_[{os().process_id(), folder.status().device, folder.status().number}];
    std::shared_ptr<WriterSeat> seat = known.lock();
    if (!seat) known = seat = std::make_shared<WriterSeat>();
    return seat;
  }

 private:
  ForkSafeMutex mutex_;
  std::map<std::tuple<std::int64_t, std::uint64_t, std::uint64_t>, std::weak_ptr<WriterSeat>>
      seats_;
  std::size_t tidy_at_ = 0;
};

[[maybe_unused]] const AtLoad kMakesTheSeats([] { WriterSeats::all(); });

bool still_owns_its_folder(const Writer& writer) {
  try {
    writer.check_is_own();
    return true;
  } catch (const IoError&) {
    return false;
  }
}

}  // namespace

// Bad options are refused before anything is made.
std::shared_ptr<Writer> writer_of(const std::filesystem::path& path,
                                  const CollectionOptions& options) {
  std::optional<CollectionOptions> fresh;
  if (const std::optional<CollectionOptions> kept = Collection::options_of(path)) {
    amended(*kept, options);
  } else {
    fresh = new_settings(path, options);
    make_folder((std::filesystem::absolute(path) / "").parent_path());
  }
  Folder folder(path);
  const std::shared_ptr<WriterSeat> seat = WriterSeats::all().of(folder);
  const std::lock_guard lock(seat->mutex);
  std::shared_ptr<Writer> writer = seat->writer.lock();
  if (!writer || !still_owns_its_folder(*writer))
    seat->writer = writer = std::make_shared<Writer>(std::move(folder), fresh);
  return {writer.get(), [seat, writer](Writer* /*same*/) mutable {
            const std::lock_guard closing(seat->mutex);
            writer.reset();
          }};
}

}  // namespace vecmend
