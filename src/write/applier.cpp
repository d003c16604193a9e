#include "write/applier.h"

#include <chrono>

#include "repair/coverage.h"
#include "repair/extra_edges.h"
#include "repair/query_sources.h"
#include "repair/witnesses.h"
#include "search/buried.h"
#include "storage/arithmetic.h"
#include "upkeep/clustering.h"
#include "upkeep/quantize.h"
#include "upkeep/recalibrate.h"
#include "upkeep/self_search.h"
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
  turn_ = {};
  charged_before_ = work_charged;
  report_ = {};
  // A mark changes no row, and so needs no room on the disk.
  if (!std::holds_alternative<MarkVectors>(checked.batch())) state_.prepare_to_write();
  std::visit([this](const auto& write) { make(write); }, checked.batch());
  return report_;
}

void Applier::begin(std::size_t changes) {
  turn_.allowance = upkeep_.allowance_for(changes);
  if (is_large()) return begin_large();
  state_.ensure_tree();
}

void Applier::begin_large() {
  turn_.allowance = std::nullopt;
  upkeep_.finish_job(*work_);
  state_.ensure_tree();
}

void Applier::keep_up() {
  upkeep_.run(turn_, work_charged - charged_before_, *work_);
}

void Applier::make(const AddVectors& add) {
  begin(add.vectors.rows());
  insert(add);
  keep_up();
}

void Applier::make(const RemoveVectors& remove) {
  for (const Node node : state_.slots().find_all(remove.ids)) {
    state_.slots().set_presence(node, Presence::kRemoved);
  }
  state_.counters().changes_since_calibration += remove.ids.size();
  state_.counters().changes_since_self_search += remove.ids.size();
  begin(remove.ids.size());
  keep_up();
}

void Applier::make(const MarkVectors& mark) {
  for (const Node node : state_.slots().find_all(mark.ids)) {
    state_.slots().set_presence(node, mark.marked ? Presence::kMarked : Presence::kLive);
  }
}

void Applier::make(const RepairForQueries& repair) {
  const std::size_t count = repair.queries.rows();
  if (repair.is_trial || is_large_repair(state_.counters(), count)) {
    begin_large();
  } else {
    begin(count);
  }
  {
    const LogOverflow overflow(state_);
    log_with_witnesses(repair.queries);
    repair_for_latest(repair.queries, repair.options);
  }
  if (!repair.is_trial) keep_up();
}

void Applier::make(const AddAndRepair& both) {
  begin_large();
  const LogOverflow overflow(state_);
  log_with_witnesses(both.repair.queries);
  insert(both.add);
  repair_for_latest(both.repair.queries, both.repair.options);
  keep_up();
}

void Applier::make(const LearnQuery& learn) {
  turn_ = {.allowance = 0, .horizon = learn.horizon};
  state_.ensure_tree();
  if (learn.copy == 0) {
    const LogOverflow overflow(state_);
    log_queries(learn.query);
    if (learn.is_witness) state_.log().make_witness(state_.log().size() - 1);
    ++state_.counters().learned_since_ageing;
    report_.queries = 1;
  }
  if (!state_.snapshot().starts.empty()) {
    report_ = repair_for_live_query(state_, learn.query, learn.is_witness, learn.copy, *work_);
  }
  keep_up();  // which only notes whether any is due
}

void Applier::make(const ContinueUpkeep& more) {
  turn_ = {.allowance = kUpkeepSlice, .horizon = more.horizon};
  state_.ensure_tree();
  keep_up();
}

void Applier::make(const RefreshEdges& refresh) {
  const double fraction = refresh.fraction;
  // With no log to repair from, dropping edges could only do harm.
  if (state_.log().size() == 0 || fraction == 0) return;
  const Stopwatch stopwatch;
  begin_large();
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
  keep_up();
  report_.seconds = stopwatch.seconds();
}

void Applier::make(const Compact& /*compact*/) {
  begin_large();
  turn_.compacting = true;
  Slots& slots = state_.slots();
  for (Node node = 0; node < slots.extent(); ++node) {
    if (slots.presence(node) == Presence::kMarked) slots.set_presence(node, Presence::kRemoved);
  }

  keep_up();
}

void Applier::make(const AdoptGraph& /*adopt*/) {
  begin_large();
  if (vectors_outgrew_codes(upkeep_.facts())) upkeep_.refit({}, *work_);
  run_whole(*work_, [&](Slice& slice) { return choose_starts(slice, state_); });
  const std::size_t size = state_.slots().live();
  run_whole(*work_, [&](Slice& slice) { return repair_for_own_vectors(slice, state_, size); });
  state_.counters().changes_since_calibration = size;
  keep_up();
}

void Applier::make(const UpgradeFile& upgrade) {
  const std::size_t size = state_.slots().live();
  if (size <= kFewestToWalk) return;
  if (state_.snapshot().popular_nodes().lists.empty())
    run_whole(*work_, [&](Slice& slice) { return choose_shortlists(slice, state_); });
  run_whole(*work_, [&](Slice& slice) { return measure_recall(slice, state_, false); });
  if (!upgrade.is_version_1) return;
  state_.counters().changes_since_self_search = size;
  if (!state_.tuned()) return;
  const std::vector<Node> buried = find_buried_regions(state_.snapshot(), Profile::kTuned, *work_);
  if (buried.empty()) return;
  state_.ensure_tree();
  run_whole(*work_, [&](Slice& slice) { return search_for_nodes(slice, state_, buried); });
}

void Applier::make(const RefitCodes& /*refit*/) {
  begin_large();
  const UpkeepFacts facts = upkeep_.facts();
  if (state_.snapshot().space.codes ||
      (facts.fewest_to_fit > 0 && facts.live >= facts.fewest_to_fit))
    upkeep_.refit({}, *work_);
  keep_up();
}

void Applier::make(const SetStrictness& set) {
  Snapshot next = state_.snapshot();
  next.strictness = set.strictness;
  state_.publish(std::move(next));
}

void Applier::insert(const AddVectors& add) {
  if (add.vectors.rows() == 0) return;
  UpkeepCounters& counters = state_.counters();
  counters.added_since_fit += add.vectors.rows();
  if (!is_large()) {
    counters.misfits_since_fit += insert_vectors(state_, add.vectors, add.ids, false, *work_);
    return;
  }
  // New codes come first, so that the vectors are encoded once, and linked by codes that suit them.
  counters.misfits_since_fit += estimate_misfits(state_.snapshot().space, add.vectors);
  if (vectors_outgrew_codes(upkeep_.facts(), add.vectors.rows())) {
    upkeep_.refit(add.vectors, *work_);
  } else {
    run_whole(*work_, [&](Slice& slice) { return widen_vectors_for(slice, state_, add.vectors); });
  }
  insert_vectors(state_, add.vectors, add.ids, true, *work_);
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

void Applier::log_with_witnesses(VectorsView queries) {
  log_queries(queries);
  Random random = state_.next_random();
  choose_witnesses(state_.log(), state_.log().size() - queries.rows(), random, *work_);
}

/// The queries must be the latest in the log.
void Applier::repair_for_latest(VectorsView queries, const RepairOptions& options) {
  report_.queries = queries.rows();
  if (queries.rows() == 0 || state_.snapshot().starts.empty()) return;
  const Stopwatch stopwatch;
  if (is_large() && log_outgrew_codes(upkeep_.facts())) upkeep_.refit({}, *work_);
  if (is_large()) cluster_before_repair(state_, *work_);
  const RepairPlan plan = plan_to_cover(state_.contents(), options);
  report_ =
      repair_for_new_queries(state_, queries, options, plan, state_.next_random().next(), *work_);
  report_.seconds = stopwatch.seconds();
}

}  // namespace vecmend
