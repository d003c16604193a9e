#pragma once

#include <memory>
#include <mutex>
#include <optional>
#include <utility>
#include <vector>

#include "index/learner.h"
#include "index/save_order.h"
#include "platform/parallel.h"
#include "platform/turn_lock.h"
#include "search/answer_cache.h"
#include "state/state.h"
#include "vecmend/index.h"
#include "write/applier.h"

namespace vecmend {

/// What lies behind an Index: who may do what, and when.
///
/// Readers pin a snapshot and take no other lock. Writers take turns.
class Engine final : LearnerHost {
 public:
  explicit Engine(Contents contents);

  static Index wrap(Contents contents);
  /// Opens a saved index to search it, sharing its memory with other processes that do so.
  static Index open_shared(const std::filesystem::path& path);
  static Engine& of(const Index& index) { return *index.engine_; }

  struct Written {
    /// The id of each row of an add.
    std::vector<Id> ids;
    RepairReport report;
  };

  /// Waits for its turn, checks the batch and applies it.
  Written write(WriteBatch batch, const WorkOptions& work = {});

  /// Returns `read(state)`, during which nothing changes. From a writer's own progress callback, it
  /// sees the index as that write would leave it if it were cut short.
  template <class Read>
  auto while_still(Read read) {
    if (turn_.held_by_this_thread()) {
      const PausedLoops paused;
      return read(std::as_const(state_));
    }
    const std::lock_guard turn(turn_);
    return read(std::as_const(state_));
  }

  [[nodiscard]] std::shared_ptr<const Snapshot> pin() const override { return state_.pin(); }
  Learner& learner() { return learner_; }
  AnswerCache& cache() { return cache_; }
  SaveOrder& save_order() { return save_order_; }
  [[nodiscard]] IndexOptions options() const { return summary().options; }
  [[nodiscard]] hnswlib::Settings hnswlib_settings() const { return summary().hnswlib; }
  [[nodiscard]] Stats stats() const;
  [[nodiscard]] Profile profile() const override { return profile_; }

 private:
  /// What readers may know of the writer's own state, as of the end of the last write.
  struct Summary {
    IndexOptions options;
    hnswlib::Settings hnswlib;
    std::size_t logged_queries = 0;
    std::size_t log_bytes = 0;
    UpkeepState upkeep = UpkeepState::kIdle;
  };

  std::optional<QueryLog> try_copy_log() override;
  std::optional<RepairReport> try_write(WriteBatch batch) override;
  [[nodiscard]] UpkeepState upkeep_state() const override { return summary().upkeep; }

  Written write_in_turn(WriteBatch batch, const WorkOptions& work);
  void summarise();
  [[nodiscard]] Summary summary() const;

  Profile profile_;
  State state_;
  Applier applier_{state_};
  TurnLock turn_;
  SaveOrder save_order_;
  mutable ForkSafeMutex summary_mutex_;
  Summary summary_;
  AnswerCache cache_;
  Learner learner_;  // last, so that its chore stops before anything it uses is destroyed
};

}  // namespace vecmend
