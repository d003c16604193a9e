#include "upkeep/upkeep.h"

#include <utility>

#include "repair/extra_edges.h"
#include "state/relayout.h"
#include "upkeep/recalibrate.h"
#include "upkeep/refit.h"
#include "upkeep/self_search.h"
#include "upkeep/starts.h"
#include "upkeep/sweep.h"

namespace vecmend {

Upkeep::Upkeep(State& state) : state_(state) {}

UpkeepFacts Upkeep::facts(const UpkeepTurn& turn) {
  const Snapshot& snapshot = state_.snapshot();
  const Space& space = snapshot.space;
  const Slots& slots = *snapshot.slots;
  FitProgress fit = FitProgress::kNone;
  if (refit_) {
    const bool ready = !turn.allowance || (reproducible_ ? refit_->is_due() : refit_->is_fitted());
    fit = ready ? FitProgress::kReady : FitProgress::kUnderWay;
  }
  return {.counters = state_.contents().counters,
          .live = slots.live(),
          .marked = slots.count(Presence::kMarked),
          .removed = slots.count(Presence::kRemoved),
          .vacant = slots.count(Presence::kVacant),
          .extent = slots.extent(),
          .slot_bytes = slot_bytes(snapshot),
          .fewest_to_fit = state_.tuned() && space.vectors ? fewest_vectors_to_fit(space.dim) : 0,
          .fit = fit,
          .may_drop_vectors =
              state_.options().storage == Storage::kCodes && space.vectors && space.codes,
          .calibrated_on_queries = snapshot.is_calibrated_on_queries(),
          .wanted_newcomers = snapshot.wanted_newcomers,
          .searches_for_itself = state_.tuned(),
          .last_job = last_job_,
          .unlimited = !turn.allowance,
          .compacting = turn.compacting,
          .horizon = turn.horizon};
}

std::optional<WorkUnits> Upkeep::allowance_for(std::size_t changes) {
  if (!std::exchange(written_to_, true) && next_job(facts({.allowance = 0}))) {
    ++state_.counters().opened_with_upkeep_due;
  }
  return upkeep_allowance(facts(), changes);
}

void Upkeep::finish_job(const WorkOptions& work) {
  slice_.open(work, Slice::kUnlimited);
  if (job_) go_on();
}

void Upkeep::run(const UpkeepTurn& turn, WorkUnits own_work, const WorkOptions& work) {
  reproducible_ = work.threads == 1 && !turn.horizon;
  const WorkUnits before = work_charged;
  if (refit_) refit_->note_work(own_work);
  busy_ = true;
  // There is no use in finishing a job for an index that has been emptied.
  if (job_ && next_job(facts(turn)) == UpkeepJob::kReset) {
    job_.reset();
    refit_.reset();
    slice_.forget_job();
  }
  slice_.open(work, turn.allowance.value_or(Slice::kUnlimited));
  while (!job_ || (!slice_.is_spent() && go_on())) {
    const std::optional<UpkeepJob> job = next_job(facts(turn));
    busy_ = job.has_value();
    if (!job || slice_.is_spent()) break;
    last_job_ = job;
    job_.emplace(perform(*job));
  }
  if (refit_) refit_->note_work(work_charged - before);
  if (!busy_ && !refit_) state_.counters().opened_with_upkeep_due = 0;
}

/// Returns whether the job has ended. One that fails is dropped, and is then due again.
bool Upkeep::go_on() {
  try {
    if (!slice_.run(*job_)) return false;
  } catch (...) {
    job_.reset();
    if (last_job_ == UpkeepJob::kFitCodec || last_job_ == UpkeepJob::kAdoptCodec) refit_.reset();
    if (last_job_ == UpkeepJob::kSweep) state_.set_tree_known(false);
    state_.ensure_tree();
    throw;
  }
  job_.reset();
  return true;
}

Job Upkeep::perform(UpkeepJob job) {
  switch (job) {
    case UpkeepJob::kReset:
      reset();
      break;
    case UpkeepJob::kFitCodec:
      refit_.emplace();
      co_await refit_->begin(slice_, state_);
      break;
    case UpkeepJob::kAdoptCodec:
      co_await refit_->finish(slice_, state_);
      refit_.reset();
      break;
    case UpkeepJob::kChooseStarts:
      co_await choose_starts(slice_, state_);
      break;
    case UpkeepJob::kSweep:
      co_await sweep(slice_, state_);
      break;
    case UpkeepJob::kCloseGaps:
      state_.ensure_tree();
      state_.publish_renumbered(without_gaps(state_.snapshot()));
      break;
    case UpkeepJob::kDropVectors:
      drop_vectors();
      break;
    case UpkeepJob::kAgeEdges:
      co_await age_extra_edges(slice_, state_.snapshot());
      state_.counters().learned_since_ageing = 0;
      break;
    case UpkeepJob::kSelfSearch:
      co_await search_for_all_nodes(slice_, state_);
      break;
    case UpkeepJob::kCalibrate:
      co_await recalibrate(slice_, state_);
      break;
  }
}

/// It keeps no codes that were fitted to vectors that have gone.
void Upkeep::reset() {
  const Space& space = state_.snapshot().space;
  refit_.reset();
  state_.publish_renumbered(empty_contents(space.dim, space.metric, state_.options()).snapshot);
  state_.counters().size_at_fit = 0;
}

void Upkeep::drop_vectors() {
  Snapshot next = state_.snapshot();
  next.space.vectors = nullptr;
  state_.publish(std::move(next));
  state_.counters().changes_since_calibration += state_.slots().live();
}

void Upkeep::refit(VectorsView incoming, const WorkOptions& work) {
  refit_.reset();
  Refit refit;
  run_whole(work, [&](Slice& slice) { return refit.begin(slice, state_, incoming); });
  run_whole(work, [&](Slice& slice) { return refit.finish(slice, state_); });
}

}  // namespace vecmend
