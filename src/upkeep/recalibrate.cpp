#include "upkeep/recalibrate.h"

#include <utility>

#include "search/calibration.h"
#include "search/popularity.h"

namespace vecmend {

Job recalibrate(Slice& slice, State& state) {
  co_await slice.start_afresh();
  Random random = state.next_random();
  // Later writes may change the originals.
  Snapshot measured = state.snapshot();
  const QueryLog log = state.log();
  const UpkeepCounters before = state.counters();

  // Like the recall tables, a shortlist outlives a log that is cleared.
  if (log.size() > 0) {
    std::vector<Node> popular;
    co_await find_popular_nodes(slice, measured, log, random, popular);
    if (!popular.empty()) co_await slice.start_afresh();
    measured.set_shortlist(std::move(popular));
  }
  // Following changes to the vectors is frequent, so it is brief. Fewer trials hold more recall
  // back.
  const bool brief =
      before.queries_seen > 0 && before.queries_seen == before.queries_at_calibration;
  co_await calibrate(slice, measured, log, brief, random);

  Snapshot next = state.snapshot();
  next.recall_tables = measured.recall_tables;
  next.shortlist = measured.shortlist;
  if (next.slots != measured.slots) next.set_shortlist(measured.shortlisted());  // it has more room
  state.publish(std::move(next));
  state.counters().changes_since_calibration -= before.changes_since_calibration;
  state.counters().queries_at_calibration = before.queries_seen;
}

}  // namespace vecmend
