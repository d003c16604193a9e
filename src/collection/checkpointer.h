#pragma once

#include <atomic>
#include <chrono>
#include <mutex>
#include <string>

#include "collection/ledger.h"
#include "collection/save_policy.h"
#include "platform/scheduler.h"

namespace vecmend {

/// Saves a collection when that is due, in the background, and keeps the facts that say when.
class Checkpointer {
 public:
  enum class Extent : std::uint8_t {
    kWhatIsDue,   ///< The index, and the records if the journal has grown enough.
    kEverything,  ///< The index, and the records if the journal has anything.
    kErased,      ///< Both, from an index that holds nothing of records that have gone.
  };

  /// The index's file lacks so many changes.
  Checkpointer(Ledger& ledger, std::size_t unsaved);

  /// Stops, and makes a last save if that would spare the next opening much work, or keep what was
  /// learnt.
  void finish() noexcept;

  void begin_write() noexcept;
  /// It has added or removed so many vectors.
  void end_write(std::size_t changes) noexcept;
  void note_search() noexcept;

  /// No other save is made while the result lives, and save() needs it.
  [[nodiscard]] std::unique_lock<std::mutex> hold() { return std::unique_lock(saving_); }
  void save(Extent extent);

  void describe(CollectionStats& stats) const;

 private:
  using Clock = std::chrono::steady_clock;

  [[nodiscard]] SaveFacts facts() const;
  std::optional<Chore::Delay> step() noexcept;

  Ledger& ledger_;
  std::mutex saving_;
  std::atomic<bool> has_searched_ = false;

  mutable std::mutex mutex_;
  std::size_t unsaved_;
  std::size_t learned_when_saved_ = 0;
  bool is_writing_ = false;
  std::optional<Clock::time_point> last_write_;
  Seconds usual_pause_{};
  Clock::time_point last_save_ = Clock::now();
  Seconds last_save_took_{};
  Clock::time_point earliest_;
  std::string error_;

  Chore chore_;
};

}  // namespace vecmend
