#include "upkeep/recalibrate.h"

#include <utility>

#include "calibration/calibration.h"
#include "calibration/popularity.h"
#include "calibration/strange_queries.h"
#include "upkeep/clustering.h"
#include "upkeep/policy.h"

namespace vecmend {

Job recalibrate(Slice& slice, State& state) {
  if (clustering_is_due(state)) co_await cluster_nodes(slice, state);
  co_await free_replaced_cells(slice, state);
  co_await slice.start_afresh();
  Random random = state.next_random();
  // Later writes may change the originals.
  Snapshot measured = state.snapshot();
  const QueryLog log = state.log();
  const UpkeepCounters before = state.counters();

  // Like the recall tables, shortlists outlive a log that is cleared.
  if (log.size() > 0) {
    PopularNodes popular;
    co_await find_popular_nodes(
        slice, measured, log, state.options().lean ? 1 : PopularNodes::kMostLists, random, popular);
    if (!popular.lists.empty()) co_await slice.start_afresh();
    measured.set_shortlists(std::move(popular));
  }
  // Recall is measured in the way that searches will go.
  const auto is_unchanged = [&] {
    return state.counters().changes_since_calibration == before.changes_since_calibration &&
           state.slots().hidden() == 0;
  };
  measured.shortlists_are_current = measured.shortlists && log.size() > 0 && is_unchanged();
  Census census(measured);
  co_await census.take(slice);
  // Following changes to the vectors is frequent, so it is brief.
  const bool brief = before.queries_seen == before.queries_at_calibration;
  co_await calibrate_patience(slice, census, log, brief, random, measured.recall_tables,
                              measured.cell_table);
  const bool settles =
      settling_is_due(before, census.size()) || measured.settling_table.index_size == 0;
  if (settles) co_await calibrate_settling(slice, census, random, measured.settling_table);

  Snapshot next = state.snapshot();
  next.recall_tables = measured.recall_tables;
  next.cell_table = measured.cell_table;
  next.settling_table = measured.settling_table;
  next.shortlists = measured.shortlists;
  next.shortlists_are_current = measured.shortlists_are_current && is_unchanged();
  state.publish(std::move(next));
  state.counters().changes_since_settling =
      settles ? 0 : before.changes_since_settling + before.changes_since_calibration;
  state.counters().changes_since_calibration -= before.changes_since_calibration;
  state.counters().queries_at_calibration = before.queries_seen;
}

Job complete_calibration(Slice& slice, State& state) {
  Random random = state.next_random();
  Snapshot next = state.snapshot();
  Census census(next);
  co_await census.take(slice);
  co_await calibrate_patience(slice, census, state.log(), false, random, next.recall_tables,
                              next.cell_table);
  co_await calibrate_settling(slice, census, random, next.settling_table);
  state.publish(std::move(next));
}

}  // namespace vecmend
