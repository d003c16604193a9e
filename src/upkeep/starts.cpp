#include "upkeep/starts.h"

#include <cmath>

#include "graph/connectivity.h"

namespace vecmend {

void choose_new_starts(State& state, const std::vector<bool>& doomed) {
  const auto is_doomed = [&](Node node) { return !doomed.empty() && doomed[node]; };
  std::vector<Node> nodes = state.slots().graph_nodes();
  std::erase_if(nodes, is_doomed);
  Snapshot next = state.snapshot();
  // Starts that are still good are kept, since the edges that RFix added suit the paths from them.
  const bool outgrown = nodes.size() >= 2 * state.counters().size_at_starts;
  const std::vector<Node> old = outgrown ? std::vector<Node>() : next.starts;
  if (outgrown || nodes.size() < state.counters().size_at_starts)
    state.counters().size_at_starts = nodes.size();
  Random random = state.next_random();
  // Scoring a few spread-out starts does the work of HNSW's upper levels.
  const auto spread = static_cast<std::size_t>(state.tuned() ? std::sqrt(nodes.size()) / 8 : 0);
  next.starts = choose_starts(next.space, std::move(nodes), spread, random);
  for (std::size_t i = 0; i < std::min(old.size(), next.starts.size()); ++i) {
    if (!is_doomed(old[i])) next.starts[i] = old[i];
  }
  std::vector<Node> shortlisted = next.shortlisted();
  if (std::erase_if(shortlisted, is_doomed) > 0) next.set_shortlist(std::move(shortlisted));
  state.set_tree_known(false);
  connect(next, doomed);
  state.publish(std::move(next));
  state.set_tree_known(doomed.empty());
}

}  // namespace vecmend
