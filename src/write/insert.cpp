#include "write/insert.h"

#include <algorithm>
#include <atomic>
#include <numeric>

#include "graph/linker.h"
#include "graph/relink.h"
#include "platform/parallel.h"
#include "repair/query_sources.h"
#include "storage/arithmetic.h"
#include "support/lease.h"
#include "upkeep/clustering.h"
#include "upkeep/newcomers.h"
#include "upkeep/policy.h"
#include "upkeep/self_search.h"
#include "upkeep/starts.h"
#include "write/regions.h"

namespace vecmend {
namespace {

/// A new vector undoes some of the repair that older ones had, so it counts as this many changes.
constexpr std::size_t kChangesPerNewVector = 3;
/// On disk, a write of this many vectors lays them out by region, and links them region by region.
constexpr std::size_t kFewestToArrange = 100'000;
/// So many are linked in random order first, and then a thread takes this many in a row.
constexpr std::size_t kLinkedAtRandom = 1024;
constexpr std::size_t kLinkedPerRun = 64;
/// The disk is asked for a vector this long before it is linked.
constexpr std::size_t kVectorsAhead = 4;

/// The rows that count: of those that share an id, the last.
std::vector<std::size_t> last_rows(std::span<const Id> ids) {
  std::vector<std::size_t> rows(ids.size());
  std::iota(rows.rbegin(), rows.rend(), 0);
  const auto id_of = [&](std::size_t row) { return ids[row]; };
  std::ranges::stable_sort(rows, {}, id_of);
  rows.erase(std::unique(rows.begin(), rows.end(),
                         [&](std::size_t a, std::size_t b) { return ids[a] == ids[b]; }),
             rows.end());
  std::ranges::sort(rows);
  return rows;
}

std::size_t store_rows(State& state, VectorsView vectors, std::span<const std::size_t> rows,
                       std::span<const Node> nodes, const WorkOptions& work) {
  const Space& space = state.snapshot().space;
  std::atomic<std::size_t> misfits = 0;
  parallel_ranges(
      rows.size(), Codes::kBatch, work, "storing", [&](std::size_t first, std::size_t last) {
        std::vector<float> block((last - first) * space.dim);
        for (std::size_t i = first; i < last; ++i) {
          read_for(space.metric, vectors, rows[i], {&block[(i - first) * space.dim], space.dim});
        }
        misfits += state.store(nodes.subspan(first, last - first), block);
      });
  return misfits;
}

bool is_arranged(const State& state, std::size_t count, bool large) {
  return large && state.snapshot().space.disk && count >= kFewestToArrange;
}

/// Cuts a random order into passes, each as long as all before it, and sorts each by slot. A pass
/// then works in one region at a time, and still finds half of every region linked already.
void sort_passes(std::span<std::size_t> order, std::span<const Node> nodes) {
  for (std::size_t first = kLinkedAtRandom; first < order.size(); first *= 2) {
    std::ranges::sort(order.subspan(first, std::min(first, order.size() - first)), {},
                      [&](std::size_t i) { return nodes[i]; });
  }
}

/// Links slots whose vectors are in place, in random order, since sorted input makes a poor graph.
void link(State& state, std::span<const Node> nodes, std::span<const Id> ids, bool large,
          const WorkOptions& work) {
  Random random = state.next_random();
  std::vector<std::size_t> order = random.sample(nodes.size(), nodes.size());
  const bool arranged = is_arranged(state, nodes.size(), large);
  if (arranged) sort_passes(order, nodes);
  const auto link_one = [&](std::size_t i) {
    if (arranged && i + kVectorsAhead < order.size())
      state.snapshot().space.vectors->prefetch_row(nodes[order[i + kVectorsAhead]]);
    Lease<Linker>()->insert(state.snapshot(), nodes[order[i]], ids[order[i]],
                            state.options().ef_construction);
  };

  std::size_t done = 0;
  if (state.snapshot().starts.empty()) {
    Snapshot next = state.snapshot();
    next.starts.assign(nodes.begin(), nodes.end());
    run_whole(work, [&](Slice& slice) {
      return sample_with_centre_first(slice, next.space, random, next.starts);
    });
    next.starts.resize(1);
    const auto is_entry = [&](std::size_t i) { return nodes[i] == next.starts[0]; };
    std::swap(order[0], *std::ranges::find_if(order, is_entry));
    link_one(done++);
    try {
      state.publish(std::move(next));
    } catch (...) {
      state.slots().set_presence(nodes[order[0]], Presence::kFree);
      throw;
    }
    state.counters().size_at_starts = 1;
  }
  // The starts are chosen anew whenever the index has doubled.
  while (done < nodes.size()) {
    const std::size_t size = state.slots().live() + state.slots().hidden();
    const std::size_t count = std::min(nodes.size() - done, size + 1);
    parallel_ranges(count, arranged ? kLinkedPerRun : 1, part_of(work, done, nodes.size()),
                    "linking", [&](std::size_t first, std::size_t last) {
                      for (std::size_t i = first; i < last; ++i) link_one(done + i);
                    });
    done += count;
    const bool last_of_many = done == nodes.size() && 2 * nodes.size() > size + count;
    if (large && (outgrew_starts(size + count, state.counters()) || last_of_many)) {
      run_whole(work, [&](Slice& slice) { return choose_starts(slice, state); });
    }
  }
}

void relink(State& state, const WorkOptions& work) {
  const IndexOptions& options = state.options();
  if (options.base_graph == BaseGraph::kHnsw) return;
  Snapshot next = state.snapshot();
  if (options.base_graph == BaseGraph::kTauMng && options.tau == 0) {
    Random random = state.next_random();
    next.tau = suitable_tau(next, random);
  }
  // A search that keeps the old graph must keep slots that match it.
  next.slots = std::make_shared<Slots>(state.slots(), state.slots().room());
  state.publish(relinked(next, options.base_graph, options.ef_construction, work));
  state.counters().changes_since_calibration += state.slots().live();
}

}  // namespace

std::size_t insert_vectors(State& state, VectorsView vectors, std::span<const Id> ids, bool large,
                           const WorkOptions& work) {
  const std::vector<std::size_t> rows = last_rows(ids);
  std::vector<Id> kept_ids;
  kept_ids.reserve(rows.size());
  for (const std::size_t row : rows) {
    kept_ids.push_back(ids[row]);
    state.counters().note_id(ids[row]);
  }

  // There is no use in filling cells that are made anew below.
  const bool outgrows_cells =
      large && state.snapshot().cells && would_outgrow(*state.snapshot().cells, rows.size());
  if (outgrows_cells) {
    Snapshot next = state.snapshot();
    next.cells = nullptr;
    state.publish(std::move(next));
  }
  const bool were_listed = state.snapshot().has_complete_shortlists();
  std::vector<Node> nodes = state.take_slots(rows.size());
  std::size_t misfits = 0;
  try {
    if (is_arranged(state, rows.size(), large)) {
      Random random = state.next_random();
      nodes = slots_by_region(nodes, state.snapshot().space.metric, vectors, rows, random, work);
    }
    misfits = store_rows(state, vectors, rows, nodes, work);
    state.counters().changes_since_calibration += rows.size();
    state.counters().changes_since_self_search += rows.size();
    link(state, nodes, kept_ids, large, work);
  } catch (...) {
    state.hand_back_unoccupied(nodes);
    throw;
  }
  add_to_cells(state, nodes, work);
  welcome(state, nodes, were_listed, work);
  if (large && 2 * rows.size() >= state.slots().live()) relink(state, work);
  const std::size_t changes = std::min(kChangesPerNewVector * rows.size(), state.slots().live());
  run_whole(work, [&](Slice& slice) { return repair_for_own_vectors(slice, state, changes); });
  if (large) {
    cluster_before_repair(state, work);
    run_whole(work, [&](Slice& slice) { return repair_for_lack_of_log(slice, state, nodes); });
  }
  const bool all_will_be = large && self_search_is_due(state.counters(), state.slots().live());
  if (state.tuned() && state.slots().live() > kFewestToWalk && !all_will_be) {
    run_whole(work, [&](Slice& slice) { return search_for_nodes(slice, state, nodes); });
  }
  return misfits;
}

std::size_t estimate_misfits(const Space& space, VectorsView vectors) {
  constexpr std::size_t kSampled = 64;
  if (!space.codes || !space.vectors) return 0;
  const std::size_t count = std::min(kSampled, vectors.rows());
  std::vector<float> rows(count * space.dim);
  for (std::size_t i = 0; i < count; ++i) {
    read_for(space.metric, vectors, i * vectors.rows() / count, {&rows[i * space.dim], space.dim});
  }
  const Codec& codec = space.codes->codec();
  return codec.count_misfits(codec.encode(rows)) * vectors.rows() / count;
}

}  // namespace vecmend
