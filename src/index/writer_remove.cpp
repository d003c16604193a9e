#include <algorithm>

#include "graph/linker.h"
#include "index/writer.h"
#include "platform/parallel.h"
#include "repair/holes.h"
#include "state/relayout.h"
#include "support/lease.h"
#include "support/text.h"
#include "vecmend/error.h"

namespace vecmend {

void Writer::remove(std::span<const Id> ids, const WorkOptions& work) {
  const std::vector<Node> nodes = slots().find_all(ids);
  if (const auto missing = std::ranges::find(nodes, kNoNode); missing != nodes.end()) {
    throw_unknown_id(ids[static_cast<std::size_t>(missing - nodes.begin())]);
  }
  for (const Node node : nodes) slots().set_presence(node, Presence::kRemoved);
  contents_.counters.changes_since_calibration += nodes.size();
  upkeep(work);
}

void Writer::set_marked(std::span<const Id> ids, bool marked) {
  const std::vector<Node> nodes = slots().find_all(ids);
  for (std::size_t i = 0; i < ids.size(); ++i) {
    if (nodes[i] == kNoNode) throw_unknown_id(ids[i]);
    if (slots().is_live(nodes[i]) != marked) {
      throw InvalidArgument(
          text("id ", ids[i], marked ? " is already" : " is not", " marked as deleted"));
    }
  }
  for (const Node node : nodes)
    slots().set_presence(node, marked ? Presence::kMarked : Presence::kLive);
}

void Writer::compact(const WorkOptions& work) {
  for (Node node = 0; node < slots().extent(); ++node) {
    if (slots().presence(node) == Presence::kMarked) slots().set_presence(node, Presence::kRemoved);
  }
  if (slots().count(Presence::kRemoved) > 0) sweep(work);
  // A few gaps are left for later adds to fill, since closing them copies the index.
  const std::size_t used = slots().live() + slots().count(Presence::kVacant);
  if (used < slots().extent() - slots().extent() / 8) close_gaps();
  upkeep(work);
}

void Writer::close_gaps() {
  ensure_tree();
  // An index that has been emptied starts afresh, with no codes fitted to vectors that have gone.
  const Space& space = snapshot().space;
  const bool emptied = snapshot().starts.empty();
  publish(emptied ? empty_contents(space.dim, space.metric, contents_.options).snapshot
                  : without_gaps(snapshot()));
  if (emptied) contents_.counters.size_at_fit = 0;
  publisher_.forget_freed();
  free_.clear();
}

/// Leaves no edge or start that leads to a doomed node, and every other node reachable.
void Writer::unlink(const std::vector<bool>& doomed, const WorkOptions& work) {
  const std::vector<Node> survivors =
      slots().select([&](Node node) { return slots().in_graph(node) && !doomed[node]; });
  tree_is_known_ = false;
  try {
    parallel_for(survivors.size(), work, "unlinking",
                 [&](std::size_t i) { Lease<Linker>()->bypass(snapshot(), survivors[i], doomed); });
    choose_new_starts(doomed);
  } catch (...) {
    ensure_tree();
    throw;
  }
}

void Writer::sweep(const WorkOptions& work) {
  ensure_tree();
  const auto has_its_id = [this](Node node) { return has_id(slots().presence(node)); };
  std::vector<bool> doomed(slots().extent());
  const std::vector<Node> owners = slots().graph_nodes();
  std::vector<Node> holes;
  for (const Node owner : owners) {
    doomed[owner] = !slots().any_copy(owner, has_its_id);
    if (doomed[owner]) holes.push_back(owner);
  }
  const std::vector<Node> freed = slots().select([&](Node node) {
    return doomed[node] || (slots().is_copy(node) && slots().presence(node) == Presence::kRemoved);
  });
  if (tuned()) pass_on_extra_edges(snapshot(), holes, doomed, work);
  if (!holes.empty()) unlink(doomed, work);

  for (const Node owner : owners) {
    slots().unchain_removed_copies(owner);
    if (!has_its_id(owner)) slots().set_presence(owner, Presence::kVacant);
  }
  for (const Node node : freed) slots().set_presence(node, Presence::kFree);
  tree_is_known_ = true;
  publish(snapshot(), freed);

  // A freed slot keeps its vector until a later add.
  if (snapshot().starts.empty()) return;
  // When most of an index has gone, a sample of the holes is enough to repair what is left.
  const double lost = static_cast<double>(holes.size()) / static_cast<double>(owners.size());
  if (2 * holes.size() > owners.size()) next_random().keep(holes, owners.size() - holes.size());
  repair_holes(snapshot(), holes, doomed, lost, contents_.options.profile, work);
  // The holes' neighbours are those of the data. What they were to queries, only queries can show.
  const double share = std::min(lost, 0.6 * static_cast<double>(holes.size()) /
                                          static_cast<double>(contents_.log.size() + 1));
  if (tuned()) replay_log(share, 3 * share, work);
  repair_with_own_vectors(2 * holes.size(), work);
}

}  // namespace vecmend
