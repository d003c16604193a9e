#include "upkeep/refit.h"

#include <utility>

#include "storage/arithmetic.h"

namespace vecmend {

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
  const std::vector<std::size_t> queries = random.sample(log.size(), most);

  sample.metric = space.metric;
  sample.dim = space.dim;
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
  next.set_shortlist(next.shortlisted());
  state.publish(std::move(next));
}

}  // namespace vecmend
