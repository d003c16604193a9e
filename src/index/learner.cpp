#include "index/learner.h"

#include <algorithm>
#include <chrono>
#include <utility>

#include "calibration/audit.h"
#include "platform/system.h"
#include "repair/witnesses.h"
#include "search/planner.h"
#include "support/text.h"
#include "vecmend/error.h"

namespace vecmend {
namespace {

/// Witnesses are chosen among this many queries at once, for one pass over the log.
constexpr std::size_t kQueriesAtOnce = 25;
// The history of hard queries that Stats promises.
constexpr std::size_t kQueriesPerRun = 250;
constexpr std::size_t kMostRuns = 1000;
/// How soon it looks again when it must wait for a writer, or for a fit.
constexpr std::chrono::milliseconds kRetryDelay{5};

/// Audits may do this share of the work that learning does, on at most this many of each batch.
constexpr double kAuditShare = 0.25;
constexpr std::size_t kMostAuditsAtOnce = 4;

/// Thrown through the work in hand when learning is stopped.
struct Stopped {};

void check_share(std::string_view name, double value) {
  if (!(value > 0 && value <= 1)) {
    throw InvalidArgument(text(name, " must be above 0 and at most 1, not ", value));
  }
}

}  // namespace

Learner::~Learner() {
  halt();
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
  chore_.set_share(options.cpu_budget);
  if (running()) return;
  halt();
  failure_ = nullptr;
  running_in_ = os().process_id();
  if (host_.upkeep_state() != LearnerHost::UpkeepState::kIdle) note_upkeep();
}

void Learner::stop() {
  const std::lock_guard control(control_);
  halt();
  if (failure_) std::rethrow_exception(std::exchange(failure_, nullptr));
}

void Learner::halt() {
  running_in_ = 0;
  chore_.cancel();
  const std::lock_guard lock(mutex_);
  queue_.clear();
  held_.clear();
  unfinished_ = 0;
  is_awake_ = false;
}

/// It needs `mutex_`.
void Learner::wake() {
  if (!is_awake_ && running()) is_awake_ = chore_.wake();
}

void Learner::note_upkeep() {
  if (running_in_ == 0) return;
  const std::lock_guard lock(mutex_);
  wake();
}

void Learner::offer(VectorsView queries, const SearchOptions& options) {
  if (running_in_ == 0) return;
  for (std::size_t row = 0; row < queries.rows(); ++row) {
    const std::unique_lock lock(mutex_, std::try_to_lock);
    if (!lock || !random_.chance(options_.sample_rate)) continue;
    std::vector<float> query(dim_);
    queries.read(row, query);
    // A search for an ef, or an exhaustive one, is audited as a default one.
    const double recall = options.recall.value_or(1) < 1 ? *options.recall : kDefaultRecall;
    queue_.push_back({std::move(query), options.k, recall});
    while (queue_.size() > options_.queue_capacity) queue_.pop_front();
    wake();
  }
}

std::optional<Chore::Delay> Learner::take_turn() {
  if (!running()) return std::nullopt;
  try {
    std::unique_lock lock(mutex_);
    const LearningOptions options = options_;
    lock.unlock();
    if (step(options)) return Chore::Delay::zero();
    lock.lock();
    is_awake_ = !queue_.empty() || unfinished_ > 0;
    if (is_awake_) return kRetryDelay;
    lock.unlock();
    if (host_.upkeep_state() != LearnerHost::UpkeepState::kIdle) return kRetryDelay;
  } catch (const Stopped&) {
  } catch (...) {
    failure_ = std::current_exception();
    running_in_ = 0;
  }
  return std::nullopt;
}

/// Returns whether it did any work.
bool Learner::step(const LearningOptions& options) {
  const auto keep_up = [&] {
    const std::lock_guard stepping(stepping_);
    return host_.try_write(ContinueUpkeep{options.horizon}).has_value();
  };
  const LearnerHost::UpkeepState upkeep = host_.upkeep_state();
  if (upkeep == LearnerHost::UpkeepState::kBusy) return keep_up();
  if (strictness_to_set_) {
    const std::lock_guard stepping(stepping_);
    if (!host_.try_write(SetStrictness{*strictness_to_set_})) return false;
    strictness_to_set_.reset();
    return true;
  }
  if (!held_.empty()) return learn_next(options);
  if (take_from_queue()) return true;
  if (upkeep == LearnerHost::UpkeepState::kFitting) keep_up();
  return false;
}

/// The pass over the log is the slowest part of learning, so it is made on a copy.
bool Learner::take_from_queue() {
  std::unique_lock lock(mutex_);
  learned_ += std::exchange(unfinished_, 0);
  if (queue_.empty()) return false;
  lock.unlock();
  std::unique_lock stepping(stepping_);
  std::optional<QueryLog> log = host_.try_copy_log();
  stepping.unlock();
  if (!log) return false;

  std::vector<Queued> batch;
  lock.lock();
  for (; !queue_.empty() && unfinished_ < kQueriesAtOnce; queue_.pop_back(), ++unfinished_) {
    batch.push_back(std::move(queue_.back()));
  }
  lock.unlock();
  std::vector<float> rows;
  for (const Queued& queued : batch)
    rows.insert(rows.end(), queued.query.begin(), queued.query.end());
  // A query is audited before it is learnt, which would flatter it.
  for (const std::size_t row : thread_random_.sample(batch.size(), kMostAuditsAtOnce)) {
    if (audit_credit_ >= 0 && !strictness_to_set_ && running_in_ != 0) audit(batch[row]);
  }
  const WorkOptions work{1, [this](std::string_view, std::size_t, std::size_t) {
                           if (running_in_ == 0) throw Stopped();
                         }};
  const std::vector<bool> witnesses =
      witnesses_among(std::move(*log), metric_, {rows, dim_}, thread_random_, work);
  // Witnesses are learnt last, so that no other query comes to rely on an edge that calibration
  // hides.
  std::vector<Held> taken;
  for (const bool witness : {true, false}) {
    for (std::size_t row = 0; row < witnesses.size(); ++row) {
      if (witnesses[row] == witness)
        taken.push_back({{&rows[row * dim_], &rows[row * dim_] + dim_}, witness});
    }
  }
  const std::lock_guard changing(stepping_);
  held_ = std::move(taken);
  return true;
}

void Learner::audit(const Queued& queued) {
  const WorkUnits before = work_charged;
  const std::shared_ptr<const Snapshot> snapshot = host_.pin();
  const AuditReport report = audit_snapshot(*snapshot, host_.profile(), {queued.query, dim_},
                                            queued.k, queued.recall, {1});
  audit_credit_ -= static_cast<double>(work_charged - before);
  const std::lock_guard lock(mutex_);
  strictness_to_set_ = audit_.record(report.target, report.recall, snapshot->strictness);
}

bool Learner::learn_next(const LearningOptions& options) {
  const std::lock_guard stepping(stepping_);
  Held& next = held_.back();
  const WorkUnits before = work_charged;
  const std::optional<RepairReport> report = host_.try_write(
      LearnQuery{{next.query, dim_}, next.is_witness, next.next_copy, options.horizon});
  if (!report) return false;
  record(*report);
  audit_credit_ += kAuditShare * static_cast<double>(work_charged - before);
  if (next.next_copy++ > 0 && report->synthetic_queries == 0) held_.pop_back();
  return true;
}

void Learner::record(const RepairReport& report) {
  const std::lock_guard lock(mutex_);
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
  stats.queued_queries = stats.learning ? queue_.size() + unfinished_ : 0;
  stats.learned_queries = learned_;
  stats.audited_queries = audit_.count();
  stats.measured_recall = audit_.recall();
  stats.hard_share.assign(hard_share_.begin(), hard_share_.end());
}

}  // namespace vecmend
