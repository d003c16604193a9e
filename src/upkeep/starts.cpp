#include "upkeep/starts.h"

#include <algorithm>
#include <cmath>
#include <limits>
#include <utility>

#include "graph/linker.h"
#include "storage/arithmetic.h"
#include "support/lease.h"

namespace vecmend {
namespace {

/// The centroid of this many vectors is as good as that of all.
constexpr std::size_t kCentroidSample = 20000;
/// Scoring a few spread-out starts does the work of HNSW's upper levels. There are the square root
/// of the index's size over this.
constexpr double kStartsDivisor = 8;

void keep_sample(std::vector<Node>& nodes, std::size_t count, Random& random) {
  random.keep(nodes, count);
  nodes.shrink_to_fit();
}

/// Roots the tree of parents at the new entry point.
void publish_starts(State& state, std::vector<Node> starts) {
  const Node entry = starts.front();
  Snapshot next = state.snapshot();
  const bool moved = entry != next.starts.front();
  next.starts = std::move(starts);
  state.set_tree_known(false);
  if (moved) Lease<Linker>()->hang_entry_below(state.snapshot(), entry);
  state.publish(std::move(next));
  state.snapshot().graph->set_parent(entry, kNoNode);
  state.set_tree_known(true);
}

Job pick_starts(Slice& slice, State& state, bool keeps_old) {
  const auto is_fit = [&](Node node) {
    return state.slots().in_graph(node) && state.slots().holds_an_id(node);
  };
  std::vector<Node> nodes;
  co_await select_slots(slice, state.snapshot(), nodes, is_fit);
  if (nodes.empty()) co_return;
  const auto spread =
      static_cast<std::size_t>(state.tuned() ? std::sqrt(nodes.size()) / kStartsDivisor : 0);
  std::vector<Node> old;
  if (keeps_old) old = state.snapshot().starts;
  const bool keeps_entry = !old.empty() && is_fit(old.front());
  Random random = state.next_random();
  if (keeps_entry) {
    keep_sample(nodes, 1 + spread, random);
    nodes.front() = old.front();
  } else {
    co_await sample_with_centre_first(slice, state.snapshot().space, random, nodes);
    nodes.resize(std::min(nodes.size(), 1 + spread));
  }
  for (std::size_t i = 1; i < std::min(old.size(), nodes.size()); ++i) {
    if (is_fit(old[i])) nodes[i] = old[i];
  }
  publish_starts(state, std::move(nodes));
}

}  // namespace

Job sample_with_centre_first(Slice& slice, const Space& space, Random& random,
                             std::vector<Node>& nodes) {
  keep_sample(nodes, kCentroidSample, random);
  std::vector<float> vector(space.dim);
  std::vector<double> sum(space.dim);
  co_await slice.in_order(nodes.size(), [&](std::size_t place) {
    space.read(nodes[place], vector.data());
    for (std::size_t i = 0; i < space.dim; ++i) sum[i] += vector[i];
    charge(space.dim);
  });
  std::vector<float> centroid(space.dim);
  for (std::size_t i = 0; i < space.dim; ++i)
    centroid[i] = saturate(sum[i] / static_cast<double>(nodes.size()));

  double least = std::numeric_limits<double>::infinity();
  co_await slice.in_order(nodes.size(), [&](std::size_t place) {
    space.read(nodes[place], vector.data());
    charge(space.dim);
    const double cost = exact_cost(Metric::kL2, vector.data(), centroid.data(), space.dim);
    if (cost >= least) return;
    least = cost;
    std::swap(nodes[place], nodes.front());
  });
}

Job choose_starts(Slice& slice, State& state) {
  co_await pick_starts(slice, state, false);
  state.counters().changes_since_self_search += state.slots().live();  // every path is new
  state.counters().size_at_starts = state.slots().live() + state.slots().hidden();
}

Job replace_removed_starts(Slice& slice, State& state) {
  co_await pick_starts(slice, state, true);
  std::uint64_t& size = state.counters().size_at_starts;
  size =
      std::min<std::uint64_t>(size, state.slots().live() + state.slots().count(Presence::kMarked));
}

}  // namespace vecmend
