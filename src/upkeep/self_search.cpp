#include "upkeep/self_search.h"

#include <algorithm>
#include <map>
#include <mutex>
#include <unordered_set>
#include <vector>

#include "graph/linker.h"
#include "support/lease.h"

namespace vecmend {
namespace {

/// An edge for one node may divert the way to another. So if more than one in this many needed an
/// edge, all are searched for once more.
constexpr std::size_t kMissedRatio = 1000;

// Searching changes nothing, so threads share that. The edges that follow are added in order, since
// two new parents at once could form a cycle. One edge often opens a whole region, so a node is
// searched for again if its search ended where an edge has been added since.
Job search_once(Slice& slice, State& state, std::span<const Node> nodes, std::size_t& misses) {
  constexpr const char* kStage = "checking that vectors are found";
  constexpr std::size_t kNodesPerRun = 8;
  const Snapshot& snapshot = state.snapshot();
  const auto is_wanted = [&](Node node) {
    return state.slots().in_graph(node) && state.slots().holds_an_id(node);
  };
  std::mutex mutex;
  std::map<std::size_t, std::vector<Node>> missed;
  co_await slice.for_ranges(nodes.size(), kNodesPerRun, kStage,
                            [&](std::size_t first, std::size_t last) {
                              const Lease<Linker> linker;
                              for (std::size_t i = first; i < last; ++i) {
                                if (!is_wanted(nodes[i])) continue;
                                std::vector<Node> ends = linker->dead_end(snapshot, nodes[i]);
                                if (ends.empty()) continue;
                                const std::lock_guard lock(mutex);
                                missed.emplace(i, std::move(ends));
                              }
                            });
  misses += missed.size();
  std::unordered_set<Node> changed;
  co_await slice.in_order(
      missed.size(),
      [&](std::size_t) {
        const auto next = missed.extract(missed.begin());
        const Node node = nodes[next.key()];
        std::vector<Node>& ends = next.mapped();
        const Lease<Linker> linker;
        if (std::ranges::any_of(ends, [&](Node end) { return changed.contains(end); }))
          ends = linker->dead_end(snapshot, node);
        if (ends.empty()) return;
        state.set_tree_known(false);
        changed.insert(linker->dig_out(snapshot, node, ends));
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
