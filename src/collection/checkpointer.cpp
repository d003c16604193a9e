#include "collection/checkpointer.h"

#include <algorithm>
#include <exception>
#include <utility>

#include "collection/folder.h"
#include "platform/system.h"

namespace vecmend {
namespace {

/// Applying a change again costs about as much as saving this many vectors does. So a checkpoint is
/// due when one vector in this many has changed, and at least this many.
constexpr std::size_t kSavedPerReplayed = 50;
constexpr std::size_t kFewestChanges = 1000;
/// Fewer changes, and fewer learnt queries, are not worth making close() slow for.
constexpr std::size_t kFewestAtClose = 100;
/// It rests this many times as long as it took, which leaves the disk to the writers.
constexpr int kRestPerSave = 4;
constexpr std::chrono::seconds kRestAfterFailure{5};
constexpr std::chrono::minutes kLearningInterval{5};

}  // namespace

Checkpointer::Checkpointer(std::filesystem::path folder, const Index& index, Store& store,
                           Serial serial, std::size_t changes)
    : folder_(std::move(folder)),
      index_(index),
      store_(store),
      last_number_(store.last_checkpoint().number),
      serial_(serial),
      changes_(changes),
      next_look_(Clock::now() + kLearningInterval) {
  note_write(serial, 0);
}

Checkpointer::~Checkpointer() {
  {
    const std::lock_guard lock(mutex_);
    must_stop_ = true;
  }
  stopping_.notify_all();
  if (thread_.joinable()) thread_.join();
  try {
    if (changes_ + index_.stats().learned_queries - learned_when_saved_ >= kFewestAtClose)
      checkpoint_now();
  } catch (const std::exception&) {
    // The journal has every write.
  }
}

bool Checkpointer::is_due() const {
  return has_learned_ || changes_ >= std::max(kFewestChanges, index_.size() / kSavedPerReplayed);
}

void Checkpointer::note_write(Serial serial, std::size_t changes) noexcept {
  const std::lock_guard lock(mutex_);
  serial_ = serial;
  changes_ += changes;
  start_if_due();
}

void Checkpointer::note_search() noexcept {
  const std::unique_lock lock(mutex_, std::try_to_lock);
  if (!lock || Clock::now() < next_look_) return;
  next_look_ = Clock::now() + kLearningInterval;
  try {
    has_learned_ = index_.stats().learned_queries >= learned_when_saved_ + kFewestAtClose;
  } catch (const std::exception&) {
    return;  // it looks again later
  }
  start_if_due();
}

void Checkpointer::start_if_due() noexcept {
  if (is_running_ || !is_due()) return;
  try {
    if (thread_.joinable()) thread_.join();
    thread_ = os().start_thread([this] { run(); });
    is_running_ = true;
  } catch (const std::exception&) {
    // The next write tries again.
  }
}

void Checkpointer::run() {
  std::unique_lock lock(mutex_);
  while (is_due() && !stopping_.wait_until(lock, earliest_, [this] { return must_stop_; })) {
    lock.unlock();
    std::string error;
    try {
      checkpoint_now();
    } catch (const std::exception& failure) {
      error = failure.what();
    }
    lock.lock();
    if (!error.empty()) earliest_ = Clock::now() + kRestAfterFailure;
    error_ = std::move(error);
  }
  is_running_ = false;
}

void Checkpointer::checkpoint_now() {
  const std::lock_guard saving(saving_);
  const Clock::time_point start = Clock::now();
  const std::size_t learned = index_.stats().learned_queries;
  std::unique_lock lock(mutex_);
  // A commit that reported failure may still count after a crash, so no number is used twice.
  const Checkpoint checkpoint{++last_number_, serial_};
  const std::size_t changes = changes_;
  lock.unlock();
  index_.save(index_file(folder_, checkpoint));
  store_.note_checkpoint(checkpoint);
  remove_stale_files(folder_, checkpoint);
  lock.lock();
  changes_ -= changes;
  learned_when_saved_ = learned;
  has_learned_ = false;
  error_.clear();
  earliest_ = Clock::now() + kRestPerSave * (Clock::now() - start);
  lock.unlock();
  store_.trim_journal(checkpoint.serial);
}

void Checkpointer::describe(CollectionStats& stats) const {
  const std::lock_guard lock(mutex_);
  stats.journalled = changes_;
  stats.checkpoint_error = error_;
}

}  // namespace vecmend
