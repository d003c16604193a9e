#pragma once

#include <unistd.h>

#include <atomic>
#include <memory>
#include <mutex>
#include <thread>

#include "index/learner.h"
#include "index/writer.h"
#include "search/answer_cache.h"
#include "state/publisher.h"
#include "vecmend/index.h"

namespace vecmend {

/// What lies behind an Index: who may do what, and when.
///
/// Readers pin a snapshot and take no other lock. Everything else takes a Turn, which is the only
/// way to the Writer.
class Engine {
 public:
  /// Sole use of the Writer, for as long as it lives.
  class Turn {
   public:
    ~Turn();
    Turn(const Turn&) = delete;
    Turn& operator=(const Turn&) = delete;

    Writer* operator->() const { return &engine_.writer_; }

   private:
    friend class Engine;
    Turn(Engine& engine, std::unique_lock<std::mutex> lock, bool writes);

    Engine& engine_;
    std::unique_lock<std::mutex> lock_;
    bool writes_;
  };

  explicit Engine(Contents contents);

  static Index wrap(Contents contents);
  static Engine& of(const Index& index) { return *index.engine_; }

  /// Waits for any other writer. Throws where that wait would never end.
  Turn take_turn() { return {*this, wait_for_turn(), true}; }
  /// The same, for one who changes nothing but needs the index to hold still.
  Turn take_reading_turn() { return {*this, wait_for_turn(), false}; }

  [[nodiscard]] std::shared_ptr<const Snapshot> pin() const { return publisher_.pin(); }
  Learner& learner() { return learner_; }
  AnswerCache& cache() { return cache_; }
  [[nodiscard]] IndexOptions options() const;
  [[nodiscard]] hnswlib::Settings hnswlib_settings() const;
  [[nodiscard]] Stats stats() const;
  [[nodiscard]] Profile profile() const { return profile_; }

 private:
  /// What readers may know of the writer's own state, as of the end of the last turn.
  struct Summary {
    IndexOptions options;
    hnswlib::Settings hnswlib;
    std::size_t logged_queries = 0;
    std::size_t log_bytes = 0;
  };

  std::unique_lock<std::mutex> wait_for_turn();
  void summarise();
  [[nodiscard]] Summary summary() const;

  Profile profile_;
  Publisher publisher_;
  Writer writer_;
  std::mutex turn_;
  std::atomic<std::thread::id> turn_thread_;
  std::atomic<pid_t> turn_process_ = getpid();  // where the last turn was taken
  mutable ForkSafeMutex summary_mutex_;
  Summary summary_;
  AnswerCache cache_;
  Learner learner_;  // last, so that its thread stops before anything it uses is destroyed
};

}  // namespace vecmend
