#include "upkeep/recalibrate.h"

#include <algorithm>
#include <utility>

#include "calibration/calibrate.h"
#include "calibration/popularity.h"
#include "repair/query_sources.h"
#include "upkeep/clustering.h"
#include "upkeep/policy.h"

namespace vecmend {
namespace {

/// When the answers have changed, this many logged queries are repaired again for each newcomer.
constexpr double kReplayedPerNewcomer = 4;

}  // namespace

Job choose_shortlists(Slice& slice, State& state) {
  const Snapshot& snapshot = state.snapshot();
  if (!Shortlists::suit(snapshot.space)) co_return;
  std::vector<bool> was_there(state.slots().extent());
  co_await slice.in_order(was_there.size(), [&](std::size_t slot) {
    was_there[slot] = state.slots().in_graph(static_cast<Node>(slot));
  });
  co_await slice.start_afresh();
  // Later writes may change the originals.
  const QueryLog log = state.log();
  const Snapshot voted_on = snapshot;
  Random random = state.next_random();
  PopularNodes popular;
  co_await find_popular_nodes(slice, voted_on, log,
                              state.options().lean ? 1 : PopularNodes::kMostLists, random, popular);
  co_await slice.start_afresh();
  if (!popular.lists.empty()) {
    popular.recent = state.slots().select([&](Node node) {
      return state.slots().in_graph(node) && (node >= was_there.size() || !was_there[node]);
    });
  } else if (log.size() == 0 && snapshot.has_complete_shortlists() &&
             snapshot.shortlists->count() > 0) {
    // They outlive a log that is cleared, for as long as they are shorter to scan than to replace.
    popular = snapshot.popular_nodes();
    if (popular.recent.size() > PopularNodes::kLongestList) popular = {};
  }
  Snapshot next = snapshot;
  next.set_shortlists(std::move(popular));
  state.publish(std::move(next));
}

Job recalibrate(Slice& slice, State& state) {
  if (clustering_is_due(state)) co_await cluster_nodes(slice, state);
  co_await free_replaced_cells(slice, state);
  const UpkeepCounters before = state.counters();
  std::vector<Node> known = state.snapshot().newcomers;
  std::ranges::sort(known);
  if (state.tuned() && state.snapshot().wanted_newcomers >= kMostWantedNewcomers) {
    const double share = kReplayedPerNewcomer * static_cast<double>(known.size()) /
                         static_cast<double>(state.log().size() + 1);
    RepairReport report;
    co_await replay_log(slice, state, {share, 0}, report);
  }
  co_await choose_shortlists(slice, state);
  // Following changes to the vectors is frequent, so it is brief.
  co_await measure_recall(
      slice, state,
      state.snapshot().calibration && before.queries_seen == before.queries_at_calibration);

  Snapshot next = state.snapshot();
  next.rename_newcomers(
      [&](Node node) { return std::ranges::binary_search(known, node) ? kNoNode : node; });
  state.publish(std::move(next));
  state.counters().changes_since_calibration -= before.changes_since_calibration;
  state.counters().queries_at_calibration = before.queries_seen;
}

Job measure_recall(Slice& slice, State& state, bool brief) {
  co_await slice.start_afresh();
  const QueryLog log = state.log();  // which later writes may change
  Random random = state.next_random();
  Calibration calibration;
  co_await calibrate(slice, state.snapshot(), log, brief, random, calibration);
  Snapshot next = state.snapshot();
  next.calibration = std::make_shared<const Calibration>(std::move(calibration));
  state.publish(std::move(next));
}

}  // namespace vecmend
