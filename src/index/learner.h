#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <deque>
#include <exception>
#include <memory>
#include <optional>
#include <vector>

#include "index/live_audit.h"
#include "platform/fork_safe_mutex.h"
#include "platform/scheduler.h"
#include "support/random.h"
#include "vecmend/options.h"
#include "vecmend/reports.h"
#include "write/write_batch.h"

namespace vecmend {

/// What the learner asks of its index. None of it waits for a writer: a try returns nothing
/// if the index is busy.
class LearnerHost {
 public:
  [[nodiscard]] virtual std::shared_ptr<const Snapshot> pin() const = 0;
  [[nodiscard]] virtual Profile profile() const = 0;

  virtual std::optional<QueryLog> try_copy_log() = 0;
  virtual std::optional<RepairReport> try_write(WriteBatch batch) = 0;

  enum class UpkeepState { kIdle, kFitting, kBusy };
  [[nodiscard]] virtual UpkeepState upkeep_state() const = 0;

 protected:
  ~LearnerHost() = default;
};

/// Queues a sample of live queries, and learns them, newest first, as a chore of the scheduler. It
/// also audits some of them, and does the upkeep that they bring on. In a forked child learning is
/// off until it is started anew.
class Learner {
 public:
  Learner(std::size_t dim, Metric metric, LearnerHost& host)
      : dim_(dim), metric_(metric), host_(host) {}
  ~Learner();
  Learner(const Learner&) = delete;
  Learner& operator=(const Learner&) = delete;

  /// If it is running already, it carries on with the new options.
  void start(const LearningOptions& options);
  void stop();

  /// Never waits: a query that finds the queue in use is not sampled.
  void offer(VectorsView queries, const SearchOptions& options);

  /// A write has left upkeep to do.
  void note_upkeep();

  void describe(Stats& stats) const;

 private:
  struct Queued {
    std::vector<float> query;
    std::size_t k;
    double recall;
  };

  struct Held {
    std::vector<float> query;
    bool is_witness = false;
    std::size_t next_copy = 0;
  };

  std::optional<Chore::Delay> take_turn();
  bool step(const LearningOptions& options);
  bool take_from_queue();
  void audit(const Queued& queued);
  bool learn_next(const LearningOptions& options);
  void record(const RepairReport& report);
  void wake();
  void halt();
  [[nodiscard]] bool running() const;

  std::size_t dim_;
  Metric metric_;
  LearnerHost& host_;

  // `control_` orders start() and stop(). `stepping_` keeps fork() from catching the index
  // half-changed.
  ForkSafeMutex control_{ForkSafeMutex::Level::kOutermost};
  ForkSafeMutex stepping_{ForkSafeMutex::Level::kOuter};
  std::atomic<std::int64_t> running_in_ = 0;
  std::exception_ptr failure_;
  // The chore's own.
  Random thread_random_{1};
  /// The work that audits may yet do, out of their share of the rest.
  double audit_credit_ = 0;
  std::optional<float> strictness_to_set_;
  std::vector<Held> held_;  // taken from the queue; the last is next

  mutable ForkSafeMutex mutex_;  // guards all below
  LearningOptions options_;
  Random random_{0};
  std::deque<Queued> queue_;
  LiveAudit audit_;
  /// Taken from the queue, and not yet learnt with all the upkeep that follows.
  std::size_t unfinished_ = 0;
  std::size_t learned_ = 0;
  RepairReport run_;
  std::deque<double> hard_share_;
  /// Spares searches the scheduler's lock.
  bool is_awake_ = false;

  Chore chore_{Chore::Lane::kLearning, [this] { return take_turn(); }};
};

}  // namespace vecmend
