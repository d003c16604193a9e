#include "upkeep/sweep.h"

#include <algorithm>

#include "graph/linker.h"
#include "platform/parallel.h"
#include "repair/holes.h"
#include "repair/query_sources.h"
#include "support/lease.h"
#include "upkeep/starts.h"

namespace vecmend {
namespace {

/// Leaves no edge or start that leads to a doomed node, and every other node reachable.
void unlink(State& state, const std::vector<bool>& doomed, const WorkOptions& work) {
  const std::vector<Node> survivors = state.slots().select(
      [&](Node node) { return state.slots().in_graph(node) && !doomed[node]; });
  state.set_tree_known(false);
  try {
    parallel_for(survivors.size(), work, "unlinking", [&](std::size_t i) {
      Lease<Linker>()->bypass(state.snapshot(), survivors[i], doomed);
    });
    choose_new_starts(state, doomed);
  } catch (...) {
    state.ensure_tree();
    throw;
  }
}

}  // namespace

void sweep(State& state, const WorkOptions& work) {
  state.ensure_tree();
  const auto has_its_id = [&](Node node) { return has_id(state.slots().presence(node)); };
  std::vector<bool> doomed(state.slots().extent());
  const std::vector<Node> owners = state.slots().graph_nodes();
  std::vector<Node> holes;
  for (const Node owner : owners) {
    doomed[owner] = !state.slots().any_copy(owner, has_its_id);
    if (doomed[owner]) holes.push_back(owner);
  }
  const std::vector<Node> freed = state.slots().select([&](Node node) {
    return doomed[node] ||
           (state.slots().is_copy(node) && state.slots().presence(node) == Presence::kRemoved);
  });
  if (state.tuned()) pass_on_extra_edges(state.snapshot(), holes, doomed, work);
  if (!holes.empty()) unlink(state, doomed, work);

  for (const Node owner : owners) {
    state.slots().unchain_removed_copies(owner);
    if (!has_its_id(owner)) state.slots().set_presence(owner, Presence::kVacant);
  }
  state.set_tree_known(true);
  state.free_slots(freed);

  // A freed slot keeps its vector until a later add.
  if (state.snapshot().starts.empty()) return;
  // When most of an index has gone, a sample of the holes is enough to repair what is left.
  const double lost = static_cast<double>(holes.size()) / static_cast<double>(owners.size());
  if (2 * holes.size() > owners.size())
    state.next_random().keep(holes, owners.size() - holes.size());
  repair_holes(state.snapshot(), holes, doomed, lost, state.options().profile, work);
  // The holes' neighbours are those of the data. What they were to queries, only queries can show.
  const double share = std::min(
      lost, 0.6 * static_cast<double>(holes.size()) / static_cast<double>(state.log().size() + 1));
  RepairReport report;
  if (state.tuned())
    run_whole(work, [&](Slice& slice) {
      return replay_log(slice, state, {share, 3 * share}, report);
    });
  run_whole(work,
            [&](Slice& slice) { return repair_for_own_vectors(slice, state, 2 * holes.size()); });
}

}  // namespace vecmend
