#include "upkeep/quantize.h"

#include <memory>
#include <utility>
#include <vector>

#include "storage/precision.h"

namespace vecmend {
namespace {

/// More bits help only new vectors, so they are considered once one in this many is new.
constexpr std::size_t kNewRatio = 50;
/// Fewer vectors than this say too little of their own gaps.
constexpr std::size_t kFewestToJudge = 200;

Job adopt_format(Slice& slice, State& state, RowFormat format) {
  constexpr std::size_t kRowsAtOnce = 16;
  const Space& space = state.snapshot().space;
  std::shared_ptr<VectorStore> vectors;
  // If the index is copied to more room meanwhile, as a small one is, the rows no longer fit it.
  for (std::shared_ptr<Slots> slots; slots != state.snapshot().slots;) {
    slots = state.snapshot().slots;
    vectors = std::make_shared<VectorStore>(space.dim, format, slots->room());
    state.keep_current(vectors);
    std::vector<Node> nodes;
    co_await select_slots(slice, state.snapshot(), nodes,
                          [&](Node node) { return slots->presence(node) != Presence::kFree; });
    co_await slice.for_ranges(nodes.size(), kRowsAtOnce, "quantizing",
                              [&](std::size_t first, std::size_t last) {
                                charge(4 * space.dim * (last - first));
                                for (std::size_t i = first; i < last; ++i)
                                  vectors->copy(nodes[i], *space.vectors, nodes[i]);
                              });
  }
  Snapshot next = state.snapshot();
  next.space.vectors = std::move(vectors);
  state.publish(std::move(next));
}

Job choose_bits(Slice& slice, State& state, std::span<const Node> live, VectorsView incoming) {
  const Space& space = state.snapshot().space;
  co_await slice.start_afresh();
  const QueryLog log = state.log();  // which later writes may change
  const VectorsToRound vectors{
      space.metric,
      space.dim,
      live.size() + incoming.rows(),
      [&](std::size_t row, std::span<float> out) {
        if (row < live.size()) return space.read(live[row], out.data());
        read_for(space.metric, incoming, row - live.size(), out);
      },
      log.size(),
      [&log](std::size_t row, std::span<float> out) { log.read(row, out); }};
  Random random = state.next_random();
  RowFormat format = space.vectors->format();
  co_await choose_quantizer(slice, vectors, random, format.quantizer);
  if (format != space.vectors->format()) co_await adopt_format(slice, state, format);
}

}  // namespace

Job quantize_vectors(Slice& slice, State& state, VectorsView incoming) {
  if (state.options().storage != Storage::kQuantized ||
      (state.snapshot().space.quantizer() != nullptr &&
       state.counters().added_since_fit * kNewRatio < state.slots().live()))
    co_return;
  std::vector<Node> live;
  co_await select_slots(slice, state.snapshot(), live,
                        [&](Node node) { return state.slots().is_live(node); });
  co_await choose_bits(slice, state, live, incoming);
}

Job widen_vectors_for(Slice& slice, State& state, VectorsView incoming) {
  if (state.snapshot().space.quantizer() != nullptr && incoming.rows() >= kFewestToJudge)
    co_await choose_bits(slice, state, {}, incoming);
}

}  // namespace vecmend
