#pragma once

#include <chrono>
#include <condition_variable>
#include <filesystem>
#include <mutex>
#include <string>
#include <thread>

#include "collection/store.h"

namespace vecmend {

/// Saves the index when that is due, on a thread that lives only for as long as it is.
class Checkpointer {
 public:
  /// The index has every write up to `serial`, and so many changes that its file lacks.
  Checkpointer(std::filesystem::path folder, const Index& index, Store& store, Serial serial,
               std::size_t changes);
  /// Makes a last one if it would save the next opening much work.
  ~Checkpointer();
  Checkpointer(const Checkpointer&) = delete;
  Checkpointer& operator=(const Checkpointer&) = delete;

  /// Call it after each write has been committed.
  void note_write(Serial serial, std::size_t changes) noexcept;
  /// Call it after each search, so that what is learnt is saved now and then.
  void note_search() noexcept;

  void checkpoint_now();
  /// No checkpoint is made while the result lives.
  [[nodiscard]] std::unique_lock<std::mutex> hold() { return std::unique_lock(saving_); }

  void describe(CollectionStats& stats) const;

 private:
  using Clock = std::chrono::steady_clock;

  // These two need `mutex_`.
  [[nodiscard]] bool is_due() const;
  void start_if_due() noexcept;
  void run();

  std::filesystem::path folder_;
  const Index& index_;
  Store& store_;
  std::mutex saving_;
  std::int64_t last_number_;  // `saving_` guards it

  mutable std::mutex mutex_;
  std::condition_variable stopping_;
  Serial serial_;
  std::size_t changes_;
  std::size_t learned_when_saved_ = 0;
  bool has_learned_ = false;
  Clock::time_point next_look_;
  Clock::time_point earliest_;
  std::string error_;
  bool is_running_ = false;
  bool must_stop_ = false;
  std::thread thread_;
};

}  // namespace vecmend
