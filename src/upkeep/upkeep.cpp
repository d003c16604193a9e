#include "upkeep/upkeep.h"

#include <utility>

#include "state/relayout.h"
#include "upkeep/recalibrate.h"
#include "upkeep/refit.h"
#include "upkeep/sweep.h"

namespace vecmend {

UpkeepFacts Upkeep::facts() const {
  const Snapshot& snapshot = state_.snapshot();
  const Space& space = snapshot.space;
  const Slots& slots = *snapshot.slots;
  return {.counters = state_.contents().counters,
          .live = slots.live(),
          .marked = slots.count(Presence::kMarked),
          .removed = slots.count(Presence::kRemoved),
          .vacant = slots.count(Presence::kVacant),
          .extent = slots.extent(),
          .fewest_to_fit = state_.tuned() && space.vectors ? fewest_vectors_to_fit(space.dim) : 0,
          .may_drop_vectors =
              state_.options().storage == Storage::kCodes && space.vectors && space.codes,
          .calibrated_on_queries =
              snapshot.recall_tables[0].from_queries || snapshot.recall_tables[1].from_queries};
}

void Upkeep::refit(VectorsView incoming, const WorkOptions& work) {
  const std::size_t total = state_.slots().live() + incoming.rows();
  FitSample sample;
  run_whole(work, [&](Slice& slice) { return draw_fit_sample(slice, state_, incoming, sample); });
  const auto codec =
      fit_codec(std::move(sample), state_.options().storage == Storage::kCodes, work);
  run_whole(work, [&](Slice& slice) { return adopt_codec(slice, state_, codec); });
  UpkeepCounters& counters = state_.counters();
  counters.changes_since_calibration += total;
  counters.size_at_fit = total;
  counters.added_since_fit = counters.misfits_since_fit = 0;
  counters.queries_at_fit = counters.queries_seen;
}

void Upkeep::close_gaps() {
  state_.ensure_tree();
  // An index that has been emptied starts afresh, with no codes fitted to vectors that have gone.
  const Space& space = state_.snapshot().space;
  const bool emptied = state_.snapshot().starts.empty();
  state_.publish_renumbered(emptied
                                ? empty_contents(space.dim, space.metric, state_.options()).snapshot
                                : without_gaps(state_.snapshot()));
  if (emptied) state_.counters().size_at_fit = 0;
}

void Upkeep::compact(const WorkOptions& work) {
  if (facts().removed > 0) sweep(state_, work);
  if (closing_gaps_is_due(facts(), true)) close_gaps();
}

void Upkeep::run(const WorkOptions& work, bool learning) {
  const auto calibrate = [&] {
    run_whole(work, [&](Slice& slice) { return recalibrate(slice, state_); });
  };
  if (sweep_is_due(facts())) sweep(state_, work);
  if (closing_gaps_is_due(facts())) close_gaps();
  UpkeepFacts now = facts();
  now.learning = learning;
  if (calibration_is_due(now)) calibrate();
  if (dropping_vectors_is_due(facts())) {
    Snapshot next = state_.snapshot();
    next.space.vectors = nullptr;
    state_.publish(std::move(next));
    calibrate();
  }
}

}  // namespace vecmend
