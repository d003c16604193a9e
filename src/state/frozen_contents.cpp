#include "state/frozen_contents.h"

namespace vecmend {

FrozenContents::FrozenContents(const State& state)
    : contents(state.contents()),
      pin(state.pin()),
      presences(state.slots().extent()),
      graph(FrozenGraph::of(state.snapshot().graph, extent())) {
  contents.log.keep_latest(contents.options.log_capacity);  // a repair under way may exceed it
  if (!contents.snapshot.has_complete_shortlists()) contents.snapshot.shortlists = nullptr;
  const Slots& slots = state.slots();
  if (pin->space.disk && state.tree_is_known() && slots.holes() == 0)
    parents.resize(extent(), kNoNode);
  for (Node node = 0; node < extent(); ++node) {
    presences[node] = slots.presence(node);
    if (!slots.in_graph(node)) continue;
    if (!parents.empty()) parents[node] = state.snapshot().graph->parent(node);
    for (Node copy = slots.next_copy(node); copy != kNoNode; copy = slots.next_copy(copy)) {
      copies.emplace_back(copy, node);
    }
  }
}

}  // namespace vecmend
