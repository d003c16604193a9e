#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <deque>
#include <exception>
#include <functional>
#include <memory>
#include <optional>
#include <thread>
#include <vector>

#include "platform/fork_safe_mutex.h"
#include "support/random.h"
#include "vecmend/options.h"
#include "vecmend/reports.h"

namespace vecmend {

/// Queues a sample of live queries, and feeds them, newest first, to a thread of its own.
/// A forked child does not have that thread, so in the child learning is off until it is started
/// anew.
class Learner {
 public:
  /// Repairs for the queries, or returns nothing if the index is busy. It must not wait for a
  /// writer.
  using Repair = std::function<std::optional<RepairReport>(VectorsView, const LearningOptions&,
                                                           const WorkOptions&)>;

  Learner(std::size_t dim, Repair repair) : dim_(dim), repair_(std::move(repair)) {}
  ~Learner();
  Learner(const Learner&) = delete;
  Learner& operator=(const Learner&) = delete;

  /// If it is running already, it carries on with the new options.
  void start(const LearningOptions& options);
  void stop();

  /// Never waits: a query that finds the queue in use is not sampled.
  void offer(VectorsView queries);

  void describe(Stats& stats) const;

 private:
  void run();
  std::optional<double> step();
  void record(const RepairReport& report);
  void join();
  [[nodiscard]] bool running() const;

  std::size_t dim_;
  Repair repair_;

  // `control_` orders start() and stop(). `stepping_` keeps fork() from catching the index
  // half-changed.
  ForkSafeMutex control_{ForkSafeMutex::Level::kOutermost};
  ForkSafeMutex stepping_{ForkSafeMutex::Level::kOuter};
  std::unique_ptr<std::thread> thread_;
  std::int64_t thread_process_ = 0;
  std::atomic<std::int64_t> running_in_ = 0;
  std::exception_ptr failure_;

  mutable ForkSafeMutex mutex_;  // guards all below
  LearningOptions options_;
  Random random_{0};
  std::deque<std::vector<float>> queue_;
  std::vector<float> held_;  // taken from the queue, and not yet learnt
  std::size_t learned_ = 0;
  RepairReport run_;
  std::deque<double> hard_share_;
};

}  // namespace vecmend
