#include "upkeep/refit.h"

#include <algorithm>
#include <utility>

#include "storage/arithmetic.h"
#include "upkeep/quantize.h"

namespace vecmend {
namespace {

/// The background may have half a core, or a slow one, so it is given this many times its estimate.
constexpr WorkUnits kFitTimeMargin = 3;

Job draw_fit_sample(Slice& slice, State& state, VectorsView incoming, FitSample& sample) {
  // Writing to fresh memory costs more than reading a vector does.
  constexpr WorkUnits kCostPerValue = 3;
  const Space& space = state.snapshot().space;
  Random random = state.next_random();
  std::vector<Node> live;
  co_await select_slots(slice, state.snapshot(), live,
                        [&](Node node) { return state.slots().is_live(node); });
  co_await slice.start_afresh();
  const QueryLog log = state.log();  // which later writes may change
  const std::size_t most = fit_sample_size(space.dim);
  const std::vector<std::size_t> picks = random.sample(live.size() + incoming.rows(), most);
  // Witnesses stand for queries to come, which the codec will not have been fitted to.
  std::vector<std::size_t> queries = random.sample(log.size(), most);
  std::erase_if(queries, [&](std::size_t i) { return log[i].witness; });

  sample.metric = space.metric;
  sample.dim = space.dim;
  sample.storage = state.options().storage;
  sample.may_sketch = space.is_roomy;
  sample.vectors.reserve(picks.size() * space.dim);
  sample.queries.reserve(queries.size() * space.dim);
  const auto next_row = [&](std::vector<float>& rows) {
    charge(kCostPerValue * space.dim);
    rows.resize(rows.size() + space.dim);
    return std::span(rows).last(space.dim);
  };
  co_await slice.in_order(picks.size(), [&](std::size_t i) {
    if (picks[i] < live.size()) return space.read(live[picks[i]], next_row(sample.vectors).data());
    read_for(space.metric, incoming, picks[i] - live.size(), next_row(sample.vectors));
  });
  co_await slice.in_order(queries.size(),
                          [&](std::size_t i) { log.read(queries[i], next_row(sample.queries)); });
}

}  // namespace

Job adopt_codec(Slice& slice, State& state, std::shared_ptr<const Codec> codec) {
  std::shared_ptr<Codes> codes;
  // If the index is copied to more room meanwhile, as a small one is, the codes no longer fit it.
  for (std::shared_ptr<Slots> slots; codec && slots != state.snapshot().slots;) {
    slots = state.snapshot().slots;
    codes = std::make_shared<Codes>(codec, slots->room());
    state.keep_current(codes);
    std::vector<Node> nodes;
    co_await select_slots(slice, state.snapshot(), nodes,
                          [&](Node node) { return slots->presence(node) != Presence::kFree; });
    co_await slice.for_ranges(nodes.size(), Codes::kBatch, "encoding",
                              [&](std::size_t first, std::size_t last) {
                                const std::span<const Node> batch(&nodes[first], last - first);
                                codes->set(batch, state.snapshot().space.read(batch));
                              });
  }
  Snapshot next = state.snapshot();
  next.space.codes = std::move(codes);
  next.set_shortlists(next.popular_nodes());
  next.cells = nullptr;
  if (next.calibration) {
    // The limits still serve, but the rest was measured on the old axes.
    Calibration calibration = *next.calibration;
    calibration.spread = CostSpread(next.space, *next.slots);
    calibration.familiarity = {};
    next.calibration = std::make_shared<const Calibration>(std::move(calibration));
  }
  state.publish(std::move(next));
}

Job Refit::begin(Slice& slice, State& state, VectorsView incoming) {
  counters_at_start_ = state.counters();
  size_ = state.slots().live() + incoming.rows();
  co_await quantize_vectors(slice, state, incoming);
  co_await draw_fit_sample(slice, state, incoming, fit_->sample);
  // Removals meanwhile may have left too few.
  if (2 * fit_->sample.vectors.size() < fewest_vectors_to_fit(fit_->sample.dim) * fit_->sample.dim)
    co_return;
  if (slice.is_unlimited()) {
    fit_->codec = fit_codec(std::move(fit_->sample), slice.work());
    co_return;
  }

  cost_ = fit_cost(fit_->sample);

  fit_in_background();
}

/// It works on a copy of the sample, which a forked child needs whole in order to start again.
void Refit::fit_in_background() {
  task_.emplace([fit = fit_] { fit->codec = fit_codec(fit->sample, {1}); });
}

bool Refit::is_due() const {
  return waited_ >= kFitTimeMargin * cost_;
}

Job Refit::finish(Slice& slice, State& state) {
  co_await slice.start_afresh();
  if (task_) task_->finish(slice.work(), "fitting codes");
  task_.reset();
  fit_->sample = FitSample();
  co_await adopt_codec(slice, state, fit_->codec);
  UpkeepCounters& counters = state.counters();
  counters.changes_since_calibration += std::max(size_, state.slots().live());
  counters.size_at_fit = size_;
  counters.added_since_fit -= counters_at_start_.added_since_fit;
  counters.misfits_since_fit = 0;
  counters.queries_at_fit = counters_at_start_.queries_seen;
}

}  // namespace vecmend
