#include "storage/row_store.h"

#include <algorithm>
#include <array>
#include <cstdint>
#include <utility>

#include "platform/system.h"

namespace vecmend {
namespace {

/// How one thread has lately been reading one store.
class StoreHabits {
 public:
  constexpr StoreHabits() = default;
  explicit StoreHabits(const RowStore* store) : store_(store) {}

  [[nodiscard]] const RowStore* store() const { return store_; }

  /// The system reads one page at a time for us, so a pass in order must ask for what lies ahead.
  void follow(const std::byte* row) {
    const auto at = reinterpret_cast<std::uintptr_t>(row);
    const auto continues = [at](const Run& run) { return at - run.last < kLongestStep; };
    const auto run = std::ranges::find_if(runs_, continues);
    if (run == runs_.end()) {
      runs_[next_run_++ % runs_.size()] = {at, at, 0};
      return;
    }
    run->steps += std::exchange(run->last, at) != at ? 1 : 0;
    if (run->steps < kStepsOfARun) return;
    for (run->asked = std::max(run->asked, at); run->asked < at + kAhead; run->asked += kWindow)
      os().read_ahead(row + (run->asked - at), kWindow);
  }

  /// Whether a sample of the rows in the scratch file has lately met one that was not in memory.
  /// In a build the edges mostly are, while the vectors come from the disk.
  bool may_lack(const std::byte* row) {
    if (rows_++ % kRowsPerSample == 0 && !os().is_in_memory(row))
      lacks_until_ = rows_ + kRowsAfterAMiss;
    return rows_ < lacks_until_;
  }

 private:
  static constexpr std::size_t kLongestStep = std::size_t{68} << 10;
  static constexpr std::size_t kStepsOfARun = 16;
  /// Linux cuts a longer request short.
  static constexpr std::size_t kWindow = std::size_t{128} << 10;
  static constexpr std::size_t kAhead = 16 * kWindow;
  /// Asking pays if about one row in a hundred is missing.
  static constexpr std::size_t kRowsPerSample = 61;
  static constexpr std::size_t kRowsAfterAMiss = 100 * kRowsPerSample;

  struct Run {
    std::uintptr_t last;
    std::uintptr_t asked;
    std::size_t steps;
  };

  const RowStore* store_ = nullptr;
  std::array<Run, 4> runs_{};
  std::size_t next_run_ = 0;
  std::size_t rows_ = 0;
  std::size_t lacks_until_ = 0;
};

/// What one thread has lately been reading. Asking for a page that is in memory already costs a
/// system call, so a thread asks only while its reads are going to the disk.
class ReadHabits {
 public:
  bool is_cold() {
    if (++uses_ % kUsesPerLook == 0) {
      const std::uint64_t reads = os().disk_reads();
      is_cold_ = std::exchange(reads_, reads) != reads;
    }
    return is_cold_;
  }

  /// Each store has its own, so that a walk over the edges does not hide a pass over the vectors.
  StoreHabits& in(const RowStore* store) {
    const auto found = std::ranges::find(stores_, store, &StoreHabits::store);
    if (found != stores_.end()) return *found;
    return stores_[next_store_++ % stores_.size()] = StoreHabits(store);
  }

  /// A walk asks for the same few rows again and again.
  void ask_for(const RowStore* store, std::span<const std::byte> bytes, bool is_in_record) {
    if (std::ranges::count(asked_, bytes.data()) > 0) return;
    asked_[next_asked_++ % asked_.size()] = bytes.data();
    if (is_in_record || in(store).may_lack(bytes.data()))
      os().read_ahead(bytes.data(), bytes.size());
  }

 private:
  /// About one search's worth.
  static constexpr std::size_t kUsesPerLook = 256;

  std::size_t uses_ = 0;
  std::uint64_t reads_ = 0;
  bool is_cold_ = true;
  std::array<const std::byte*, 16> asked_{};
  std::size_t next_asked_ = 0;
  /// The vectors, edges and tags of two indexes, as in a copy from one to the other.
  std::array<StoreHabits, 6> stores_{};
  std::size_t next_store_ = 0;
};

constinit thread_local ReadHabits read_habits;

}  // namespace

RowStore::RowStore(std::size_t row_bytes, Room room, const Disk* disk)
    : row_bytes_(row_bytes),
      memory_(disk != nullptr ? Memory() : Memory(room * row_bytes)),
      scratch_(disk != nullptr ? std::make_unique<ScratchFile>(disk->folder, room.most * row_bytes)
                               : nullptr),
      rows_(scratch_ ? scratch_->data() : memory_.data()) {
  grow(room.now);
}

RowStore::RowStore(std::size_t row_bytes, Memory rows)
    : row_bytes_(row_bytes), memory_(std::move(rows)), rows_(memory_.data()) {}

RowStore::RowStore(std::size_t row_bytes, std::size_t capacity, const Disk& disk,
                   std::shared_ptr<const SavedNodes> saved, std::size_t offset)
    : RowStore(row_bytes, {0, capacity}, &disk) {
  saved_ = std::move(saved);
  saved_rows_ = saved_->size();
  offset_ = offset;
  moved_ = SharedBits(saved_rows_);
}

void RowStore::grow(std::size_t count) {
  scratch_ ? make_writable(saved_rows_, count) : memory_.grow(count * row_bytes_);
}

void RowStore::make_writable(std::size_t first, std::size_t last) {
  if (scratch_) scratch_->allocate(first * row_bytes_, last * row_bytes_);
}

std::span<std::byte> RowStore::holder(Node node, bool is_in_record) const {
  return is_in_record ? saved_->unchecked(node) : std::span(rows_ + node * row_bytes_, row_bytes_);
}

std::byte* RowStore::row_on_disk(Node node) const {
  const bool is_in_record = is_saved(node);
  const std::span<std::byte> bytes = holder(node, is_in_record);
  if (ReadHabits& habits = read_habits; habits.is_cold()) {
    habits.in(this).follow(bytes.data());
    // A row that lies on two pages would otherwise be two reads, one after the other.
    const auto first = reinterpret_cast<std::uintptr_t>(bytes.data());
    if (first % RecordLayout::kPage + bytes.size() > RecordLayout::kPage)
      habits.ask_for(this, bytes, is_in_record);
  }
  if (!is_in_record) return bytes.data();
  saved_->check_once(node);
  return bytes.data() + offset_;
}

const std::byte* RowStore::ask_disk_for(Node node) const {
  const bool is_in_record = is_saved(node);
  const std::span<std::byte> bytes = holder(node, is_in_record);
  if (ReadHabits& habits = read_habits; habits.is_cold()) habits.ask_for(this, bytes, is_in_record);
  if (!is_in_record) return bytes.data();
  saved_->prefetch_check(node);
  return bytes.data() + offset_;
}

void RowStore::move_out(Node node) noexcept {
  std::copy_n(saved_->unchecked(node).data() + offset_, row_bytes_, rows_ + node * row_bytes_);
  moved_.set(node);
}

}  // namespace vecmend
