#include "write/applier.h"

#include <chrono>

#include "repair/coverage.h"
#include "repair/extra_edges.h"
#include "repair/query_sources.h"
#include "repair/witnesses.h"
#include "storage/arithmetic.h"
#include "upkeep/starts.h"
#include "write/insert.h"

namespace vecmend {
namespace {

/// Replaying this many times the refreshed share of the log, with wide rounds and with narrow ones,
/// brings recall back to a fresh build's. The paper replays just that share.
constexpr double kThoroughReplayFactor = 2.2;
constexpr double kLightReplayFactor = 8;

class Stopwatch {
 public:
  [[nodiscard]] double seconds() const {
    return std::chrono::duration<double>(std::chrono::steady_clock::now() - start_).count();
  }

 private:
  std::chrono::steady_clock::time_point start_ = std::chrono::steady_clock::now();
};

/// Lets the log exceed its capacity for as long as a repair is using the newest entries.
class LogOverflow {
 public:
  explicit LogOverflow(State& state) : state_(state) {}
  ~LogOverflow() { state_.log().keep_latest(state_.options().log_capacity); }
  LogOverflow(const LogOverflow&) = delete;
  LogOverflow& operator=(const LogOverflow&) = delete;

 private:
  State& state_;
};

}  // namespace

RepairReport Applier::apply(const CheckedBatch& checked, const WorkOptions& work) {
  work_ = &work;
  report_ = {};
  std::visit([this](const auto& write) { make(write); }, checked.batch());
  return report_;
}

void Applier::make(const AddVectors& add) {
  insert(add);
  upkeep_.run(*work_);
}

void Applier::make(const RemoveVectors& remove) {
  for (const Node node : state_.slots().find_all(remove.ids)) {
    state_.slots().set_presence(node, Presence::kRemoved);
  }
  state_.counters().changes_since_calibration += remove.ids.size();
  upkeep_.run(*work_);
}

void Applier::make(const MarkVectors& mark) {
  for (const Node node : state_.slots().find_all(mark.ids)) {
    state_.slots().set_presence(node, mark.marked ? Presence::kMarked : Presence::kLive);
  }
}

void Applier::make(const RepairForQueries& repair) {
  {
    const LogOverflow overflow(state_);
    log_queries(repair.queries);
    repair_for_latest(repair.queries, repair.options);
  }
  if (!repair.is_trial) upkeep_.run(*work_);
}

void Applier::make(const AddAndRepair& both) {
  const LogOverflow overflow(state_);
  log_queries(both.repair.queries);
  insert(both.add);
  repair_for_latest(both.repair.queries, both.repair.options);
  upkeep_.run(*work_);
}

void Applier::make(const LearnQueries& learn) {
  const LogOverflow overflow(state_);
  log_queries(learn.queries);
  repair_for_latest(learn.queries, {}, true);
  std::uint64_t& learned = state_.counters().learned_since_ageing;
  learned += learn.queries.rows();
  if (learned > learn.horizon / (EdgeTag::kMaxAge + 1)) {
    learned = 0;
    run_whole(*work_, [&](Slice& slice) { return age_extra_edges(slice, state_.snapshot()); });
  }
  upkeep_.run(*work_, true);
}

void Applier::make(const RefreshEdges& refresh) {
  const double fraction = refresh.fraction;
  // With no log to repair from, dropping edges could only do harm.
  if (state_.log().size() == 0 || fraction == 0) return;
  const Stopwatch stopwatch;
  Random random = state_.next_random();
  run_whole(*work_, [&](Slice& slice) {
    return thin_extra_edges(slice, state_.snapshot(), fraction, random);
  });
  const std::size_t size = state_.slots().live();
  state_.counters().changes_since_calibration += size;
  const Replay shares =
      state_.tuned() ? Replay{kThoroughReplayFactor * fraction, kLightReplayFactor * fraction}
                     : Replay{fraction, 0};
  run_whole(*work_, [&](Slice& slice) { return replay_log(slice, state_, shares, report_); });
  const std::size_t changes = random.round(fraction * static_cast<double>(size));
  run_whole(*work_, [&](Slice& slice) { return repair_for_own_vectors(slice, state_, changes); });
  upkeep_.run(*work_);
  report_.seconds = stopwatch.seconds();
}

void Applier::make(const Compact& /*compact*/) {
  Slots& slots = state_.slots();
  for (Node node = 0; node < slots.extent(); ++node) {
    if (slots.presence(node) == Presence::kMarked) slots.set_presence(node, Presence::kRemoved);
  }
  upkeep_.compact(*work_);
  upkeep_.run(*work_);
}

void Applier::make(const AdoptGraph& /*adopt*/) {
  if (vectors_outgrew_codes(upkeep_.facts())) upkeep_.refit({}, *work_);
  choose_new_starts(state_);
  const std::size_t size = state_.slots().live();
  run_whole(*work_, [&](Slice& slice) { return repair_for_own_vectors(slice, state_, size); });
  state_.counters().changes_since_calibration = size;
  upkeep_.run(*work_);
}

void Applier::insert(const AddVectors& add) {
  if (add.vectors.rows() == 0) return;
  state_.ensure_tree();
  state_.counters().added_since_fit += add.vectors.rows();
  state_.counters().misfits_since_fit += estimate_misfits(state_.snapshot().space, add.vectors);
  if (vectors_outgrew_codes(upkeep_.facts(), add.vectors.rows()))
    upkeep_.refit(add.vectors, *work_);
  insert_vectors(state_, add.vectors, add.ids, *work_);
}

void Applier::log_queries(VectorsView queries) {
  const Space& space = state_.snapshot().space;
  std::vector<float> query(space.dim);
  for (std::size_t row = 0; row < queries.rows(); ++row) {
    read_for(space.metric, queries, row, query);
    state_.log().append(query);
    ++state_.counters().queries_seen;
  }
}

/// The queries must be the latest in the log.
void Applier::repair_for_latest(VectorsView queries, const RepairOptions& options, bool renews) {
  report_.queries = queries.rows();
  if (queries.rows() == 0 || state_.snapshot().starts.empty()) return;
  const Stopwatch stopwatch;
  if (log_outgrew_codes(upkeep_.facts())) upkeep_.refit({}, *work_);
  Random random = state_.next_random();
  choose_witnesses(state_.log(), state_.log().size() - queries.rows(), random, *work_);
  RepairPlan plan = plan_to_cover(state_.contents(), options);
  plan.renew = renews;
  report_ = repair_for_new_queries(state_, queries, options, plan, random.next(), *work_);
  report_.seconds = stopwatch.seconds();
}

}  // namespace vecmend
