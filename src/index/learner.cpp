#include "index/learner.h"

#include <algorithm>
#include <chrono>
#include <utility>

#include "platform/system.h"
#include "support/text.h"
#include "vecmend/error.h"

namespace vecmend {
namespace {

using Seconds = std::chrono::duration<double>;

constexpr std::size_t kQueriesPerStep = 25;
constexpr std::size_t kQueriesPerRun = 250;
constexpr std::size_t kMostRuns = 1000;
constexpr Seconds kNap{0.005};

/// Thrown through the work in hand when learning is stopped.
struct Stopped {};

void check_share(std::string_view name, double value) {
  if (!(value > 0 && value <= 1)) {
    throw InvalidArgument(text(name, " must be above 0 and at most 1, not ", value));
  }
}

}  // namespace

Learner::~Learner() {
  join();
}

bool Learner::running() const {
  return running_in_ != 0 && running_in_ == os().process_id();
}

void Learner::start(const LearningOptions& options) {
  check_share("sample_rate", options.sample_rate);
  check_share("cpu_budget", options.cpu_budget);
  if (options.queue_capacity == 0 || options.horizon == 0) {
    throw InvalidArgument("queue_capacity and horizon must be at least 1");
  }
  const std::lock_guard control(control_);
  {
    const std::lock_guard lock(mutex_);
    options_ = options;
  }
  if (running()) return;
  join();
  failure_ = nullptr;
  running_in_ = thread_process_ = os().process_id();
  try {
    thread_ = std::make_unique<std::thread>();
    *thread_ = os().start_thread([this] { run(); });
  } catch (...) {
    thread_.reset();
    running_in_ = 0;
    throw;
  }
}

void Learner::stop() {
  const std::lock_guard control(control_);
  join();
  if (failure_) std::rethrow_exception(std::exchange(failure_, nullptr));
}

void Learner::join() {
  running_in_ = 0;
  if (thread_ && thread_process_ == os().process_id()) {
    thread_->join();
    thread_.reset();
  }
  // In a forked child the thread does not exist, and its handle can be neither joined nor
  // destroyed.
  static_cast<void>(thread_.release());  // NOLINT(bugprone-unused-return-value)
  const std::lock_guard lock(mutex_);
  queue_.clear();
  held_.clear();
}

void Learner::offer(VectorsView queries) {
  if (running_in_ == 0) return;
  for (std::size_t row = 0; row < queries.rows(); ++row) {
    const std::unique_lock lock(mutex_, std::try_to_lock);
    if (!lock || !random_.chance(options_.sample_rate)) continue;
    std::vector<float> query(dim_);
    queries.read(row, query);
    queue_.push_back(std::move(query));
    while (queue_.size() > options_.queue_capacity) queue_.pop_front();
  }
}

void Learner::run() {
  try {
    while (running()) {
      const auto before = std::chrono::steady_clock::now();
      const std::optional<double> budget = step();
      const Seconds worked = std::chrono::steady_clock::now() - before;
      // Resting in proportion to the work keeps to the budget. Even a short rest lets writers in.
      const Seconds rest = budget ? worked * (1 / *budget - 1) + kNap / 20 : kNap;
      for (Seconds left = rest; left.count() > 0 && running(); left -= kNap) {
        std::this_thread::sleep_for(std::min(left, kNap));
      }
    }
  } catch (const Stopped&) {
  } catch (...) {
    failure_ = std::current_exception();
    running_in_ = 0;
  }
}

/// Returns the CPU budget if it did any work.
std::optional<double> Learner::step() {
  std::vector<float> rows;
  LearningOptions options;
  {
    const std::lock_guard lock(mutex_);
    options = options_;
    for (; !queue_.empty() && held_.size() < kQueriesPerStep * dim_; queue_.pop_back()) {
      held_.insert(held_.end(), queue_.back().begin(), queue_.back().end());
    }
    rows = held_;
  }
  if (rows.empty()) return std::nullopt;
  const WorkOptions work{1, [this](std::string_view, std::size_t, std::size_t) {
                           if (running_in_ == 0) throw Stopped();
                         }};
  const std::lock_guard stepping(stepping_);
  const std::optional<RepairReport> report = repair_({rows, dim_}, options, work);
  if (!report) return std::nullopt;
  record(*report);
  return options.cpu_budget;
}

void Learner::record(const RepairReport& report) {
  const std::lock_guard lock(mutex_);
  learned_ += held_.size() / dim_;
  held_.clear();
  run_.queries += report.queries;
  run_.hard_queries += report.hard_queries;
  if (run_.queries < kQueriesPerRun) return;
  hard_share_.push_back(static_cast<double>(run_.hard_queries) / static_cast<double>(run_.queries));
  if (hard_share_.size() > kMostRuns) hard_share_.pop_front();
  run_ = {};
}

void Learner::describe(Stats& stats) const {
  const std::lock_guard lock(mutex_);
  stats.learning = running();
  stats.queued_queries = stats.learning ? queue_.size() + held_.size() / dim_ : 0;
  stats.learned_queries = learned_;
  stats.hard_share.assign(hard_share_.begin(), hard_share_.end());
}

}  // namespace vecmend
