#include "collection/checkpointer.h"

#include <algorithm>
#include <exception>

namespace vecmend {
namespace {

/// While a save is to come it looks this often, since a reader may have arrived.
constexpr std::chrono::seconds kLookForReaders{1};
constexpr std::chrono::milliseconds kLookAfterWrite{100};
constexpr std::chrono::minutes kLookAfterSearch{5};
constexpr std::chrono::seconds kRestAfterFailure{5};
/// A longer pause is no part of a run of writes. A shorter one counts for this much at each write.
constexpr Seconds kLongestPause{60};
constexpr double kPauseKept = 0.9;

}  // namespace

Checkpointer::Checkpointer(Ledger& ledger, std::size_t unsaved)
    : ledger_(ledger), unsaved_(unsaved), chore_(Chore::Lane::kSaving, [this] { return step(); }) {
  if (time_until_save(facts())) chore_.wake();
}

void Checkpointer::finish() noexcept {
  chore_.cancel();
  try {
    const auto held = hold();
    if (saves_on_closing(facts())) save(Extent::kWhatIsDue);
  } catch (const std::exception&) {
    return;  // the journal has every write
  }
}

void Checkpointer::begin_write() noexcept {
  const std::lock_guard lock(mutex_);
  is_writing_ = true;
  const Seconds pause = last_write_ ? Clock::now() - *last_write_ : Seconds();
  usual_pause_ = pause > kLongestPause ? Seconds() : std::max(pause, kPauseKept * usual_pause_);
}

void Checkpointer::end_write(std::size_t changes) noexcept {
  std::unique_lock lock(mutex_);
  is_writing_ = false;
  last_write_ = Clock::now();
  unsaved_ += changes;
  lock.unlock();
  chore_.wake(kLookAfterWrite);
}

void Checkpointer::note_search() noexcept {
  if (!has_searched_ && !has_searched_.exchange(true)) chore_.wake(kLookAfterSearch);
}

SaveFacts Checkpointer::facts() const {
  const SharedView view = ledger_.view();
  const std::size_t learned = view->index->stats().learned_queries;
  const auto in_database = static_cast<std::size_t>(view->files->facts().size);
  const bool has_readers = ledger_.folder.has_readers();
  const std::lock_guard lock(mutex_);
  const Clock::time_point now = Clock::now();
  return {.size = view->catalog.size(),
          .size_in_database = in_database,
          .database_bytes = view->files->records.bytes(),
          .vector_bytes = in_database * view->settings.dim.value() * sizeof(float),
          .journal_bytes = view->backlog.end,
          .journal_records = view->backlog.records,
          .unsaved = unsaved_,
          .learned = learned >= learned_when_saved_ ? learned - learned_when_saved_ : learned,
          .has_readers = has_readers,
          .idle = is_writing_ ? Seconds() : now - last_write_.value_or(last_save_),
          .usual_pause = usual_pause_,
          .since_save = now - last_save_,
          .last_save_took = last_save_took_};
}

// It never waits for a save or an erasure that a caller has asked for, which would hold up the
// saves of every other collection.
std::optional<Chore::Delay> Checkpointer::step() noexcept {
  has_searched_ = false;
  const std::unique_lock held(saving_, std::try_to_lock);
  if (!held || Clock::now() < earliest_) return kLookForReaders;
  try {
    const bool is_settled = ledger_.retire();
    const SaveFacts now = facts();
    const std::optional<Seconds> wait = time_until_save(now);
    if (wait && *wait <= Seconds()) {
      save(Extent::kWhatIsDue);
      return kLookAfterWrite;
    }
    if (!is_settled) return kLookAfterWrite;
    if (!wait) return std::nullopt;
    const bool only_learned = now.unsaved == 0 && now.journal_records == 0;
    return std::chrono::ceil<Chore::Delay>(
        only_learned ? *wait : std::min<Seconds>(*wait, kLookForReaders));
  } catch (const std::exception& failure) {
    earliest_ = Clock::now() + kRestAfterFailure;
    const std::lock_guard lock(mutex_);
    error_ = ledger_.folder.named(failure.what());
    return kRestAfterFailure;
  }
}

void Checkpointer::save(Extent extent) {
  const Clock::time_point start = Clock::now();
  const SaveFacts before = facts();
  const std::size_t learned = ledger_.view()->index->stats().learned_queries;
  const bool has_frames = before.journal_bytes > sizeof(Journal::Header);
  if (extent == Extent::kErased ||
      (extent == Extent::kEverything ? has_frames : rewrites_records(before))) {
    ledger_.save_everything(extent == Extent::kErased);
    ledger_.retire();
    os().trim_heap();
  } else {
    ledger_.save_index();
  }
  const std::lock_guard lock(mutex_);
  unsaved_ -= before.unsaved;
  learned_when_saved_ = learned;
  last_save_ = Clock::now();
  last_save_took_ = last_save_ - start;
  error_.clear();
}

void Checkpointer::describe(CollectionStats& stats) const {
  const std::lock_guard lock(mutex_);
  stats.journalled = unsaved_;
  stats.checkpoint_error = error_;
}

}  // namespace vecmend
