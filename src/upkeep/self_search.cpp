#include "upkeep/self_search.h"

#include <vector>

#include "graph/linker.h"
#include "support/lease.h"

namespace vecmend {
namespace {

/// An edge for one node may divert the way to another. So if more than one in this many needed an
/// edge, all are searched for once more.
constexpr std::size_t kMissedRatio = 1000;

// Most are found, and looking changes nothing, so threads share that. The few edges that follow are
// added in order, since two new parents at once could form a cycle.
Job search_once(Slice& slice, State& state, std::span<const Node> nodes, std::size_t& misses) {
  constexpr const char* kStage = "checking that vectors are found";
  constexpr std::size_t kNodesPerRun = 8;
  const Snapshot& snapshot = state.snapshot();
  const auto is_wanted = [&](Node node) {
    return state.slots().in_graph(node) && state.slots().holds_an_id(node);
  };
  std::vector<std::uint8_t> missed(nodes.size());
  co_await slice.for_ranges(
      nodes.size(), kNodesPerRun, kStage, [&](std::size_t first, std::size_t last) {
        const Lease<Linker> linker;
        for (std::size_t i = first; i < last; ++i)
          missed[i] = is_wanted(nodes[i]) && !linker->finds(snapshot, nodes[i]) ? 1 : 0;
      });
  co_await slice.in_order(
      nodes.size(),
      [&](std::size_t i) {
        if (missed[i] == 0) return;
        ++misses;
        state.set_tree_known(false);
        Lease<Linker>()->dig_out(snapshot, nodes[i]);
        state.set_tree_known(true);
      },
      kStage);
}

}  // namespace

Job search_for_nodes(Slice& slice, State& state, std::span<const Node> nodes) {
  std::size_t misses = 0;
  co_await search_once(slice, state, nodes, misses);
  if (misses * kMissedRatio > state.slots().live())
    co_await search_once(slice, state, nodes, misses);
}

Job search_for_all_nodes(Slice& slice, State& state) {
  const std::uint64_t changes = state.counters().changes_since_self_search;
  std::vector<Node> nodes;
  co_await select_slots(slice, state.snapshot(), nodes,
                        [&](Node node) { return state.slots().in_graph(node); });
  co_await search_for_nodes(slice, state, nodes);
  state.counters().changes_since_self_search -= changes;
}

}  // namespace vecmend
