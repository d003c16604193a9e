#include "upkeep/clustering.h"

#include <algorithm>
#include <cmath>
#include <utility>
#include <vector>

#include "lists/kmeans.h"
#include "storage/arithmetic.h"
#include "support/lease.h"

namespace vecmend {
namespace {

constexpr const char* kClustering = "clustering";

/// A smaller graph lies in the cache, where a walk is as quick as a scan of cells.
constexpr std::size_t kFewestToCluster = 16'000;
/// There are this many cells for the square root of the count of nodes, unless that would leave
/// each centre fewer than so many. Smaller cells are more exact, but every search scores every
/// centre.
constexpr double kCellsPerRoot = 5;
constexpr double kFewestPerCentre = 40;
/// The rounds of k-means use this many nodes for each centre.
constexpr std::array<std::size_t, 3> kSampledPerCentre{10, 20, 40};
/// The centres are chosen again once the entries have grown by one in this many.
constexpr std::uint64_t kGrowthRatio = 4;
/// A loose cell holds better results than its mean cost shows, by this share of its squared radius.
constexpr double kSpreadCredit = 0.3;
/// The deviations that the bits are weighed by come from this many nodes.
constexpr std::size_t kSampledForDeviations = 4096;
/// Near copies may crowd one cell, so a step takes no more of its members than this.
constexpr std::size_t kMostMembersAtOnce = 32 * kBitBlock;

/// Puts each node in its nearest cell, and in its second too if `each` is two.
Membership::Assign assigning(const State& state, const Centres& centres, std::size_t each) {
  return [&state, &centres, each](std::span<const Node> nodes, std::uint32_t* out) {
    const Codes& codes = *state.snapshot().space.codes;
    const Lease<CellFinder> finder;
    for (const Node node : nodes) codes.prefetch_code(node);
    for (const Node node : nodes)
      out = std::copy_n(finder->place(centres, codes, node, each > 1).begin(), each, out);
  };
}

/// Makes a coder for how some of the nodes differ from their centres, or from zero with none.
Job fit_coder(Slice& slice, const State& state, std::span<const Node> nodes, const Centres* centres,
              std::vector<float>& deviations) {
  const Space& space = state.snapshot().space;
  nodes = nodes.first(std::min(nodes.size(), kSampledForDeviations));
  std::vector<float> vector(space.dim);
  std::vector<float> centre(deviations.size());
  std::vector<double> variances(deviations.size());
  co_await slice.in_order(nodes.size(), [&](std::size_t place) {
    space.codes->unpack(nodes[place], vector.data());
    if (centres != nullptr)
      centres->read(Lease<CellFinder>()->place(*centres, *space.codes, nodes[place])[place % 2],
                    centre.data());
    for (std::size_t i = 0; i < centre.size(); ++i)
      variances[i] +=
          std::min(1.0, std::pow(vector[i] - centre[i], 2)) / static_cast<double>(nodes.size());
    charge(2 * space.dim);
  });
  std::ranges::transform(variances, deviations.begin(), [](double variance) {
    return std::max(kLeastDeviation, static_cast<float>(std::sqrt(variance)));
  });
}

/// Moves a centre to the mean of its members, which come in random order.
void move_centre(const Centres& centres, std::size_t cell, const Codes& codes,
                 std::span<const Node> members) {
  members = members.first(std::min(members.size(), kMostMembersAtOnce));
  const std::size_t axes = centres.coder().axes();
  std::vector<float> vector(codes.codec().parameters().dim);
  std::vector<float> mean(axes);
  const float share = 1 / static_cast<float>(members.size());
  const auto squared = [axes](const std::vector<float>& values) {
    return -exact_cost(Metric::kInnerProduct, values.data(), values.data(), axes);
  };
  double bias = 0;
  for (const Node node : members) {
    codes.unpack(node, vector.data());
    for (std::size_t i = 0; i < axes; ++i) mean[i] += share * vector[i];
    const CodeTrailer& trailer = codes.codec().trailer(codes.front(node).data());
    bias += share * (trailer.bias[static_cast<std::size_t>(centres.anchor())] -
                     kSpreadCredit * squared(vector));
  }
  charge(2 * axes * members.size());
  centres.set(cell, mean, saturate(bias + kSpreadCredit * squared(mean)));
  centres.pack(cell);
}

std::size_t cells_for(std::size_t nodes) {
  const auto size = static_cast<double>(nodes);
  const double count = std::min(kCellsPerRoot * std::sqrt(size), size / kFewestPerCentre);
  return round_up(static_cast<std::size_t>(count), kBitBlock);
}

void publish_cells(State& state, Cells cells) {
  Snapshot next = state.snapshot();
  next.cells = std::make_shared<const Cells>(std::move(cells));
  state.publish(std::move(next));
}

/// Calls `change(cells, cell)` for each, a few at a time, between which other writes may come.
template <class Change>
Job change_cells(Slice& slice, State& state, Change change) {
  return slice.in_order(
      state.snapshot().cells->count() / kBitBlock, [&state, change](std::size_t run) {
        Cells cells = *state.snapshot().cells;
        for (std::size_t cell = run * kBitBlock; cell < (run + 1) * kBitBlock; ++cell)
          change(cells, cell);
        publish_cells(state, std::move(cells));
      });
}

Job fill_cells(Slice& slice, const State& state, const Membership& membership, const Cells& cells) {
  std::vector<std::pair<std::size_t, std::size_t>> runs;
  for (std::size_t cell = 0; cell < cells.count(); ++cell) {
    for (std::size_t first = 0; first < cells[cell].size; first += kMostMembersAtOnce)
      runs.emplace_back(cell, first);
  }
  co_await slice.for_each(runs.size(), kClustering, [&](std::size_t i) {
    const auto [cell, first] = runs[i];
    const std::span<const Node> rest = membership.of(cell).subspan(first);
    cells.fill(cell, *state.snapshot().space.codes,
               rest.first(std::min(rest.size(), kMostMembersAtOnce)), first);
  });
}

/// Writes put their own vectors in the cells, but not in those that were still being made from
/// `placed`.
Job add_those_missed(Slice& slice, State& state, std::span<const Node> placed) {
  std::vector<bool> is_placed(state.slots().extent());
  co_await slice.in_order(placed.size(), [&](std::size_t i) { is_placed[placed[i]] = true; });
  co_await slice.in_order(is_placed.size(), [&](std::size_t slot) {
    const auto node = static_cast<Node>(slot);
    if (is_placed[node] || !state.slots().in_graph(node)) return;
    Cells cells = *state.snapshot().cells;
    const Codes& codes = *state.snapshot().space.codes;
    const Placement placement = Lease<CellFinder>()->place(cells.centres(), codes, node);
    if (cells.holds(placement[0], node)) return;
    for (const std::uint32_t cell : placement) cells.add(cell, codes, {&node, 1});
    publish_cells(state, std::move(cells));
  });
}

}  // namespace

bool would_outgrow(const Cells& cells, std::size_t more_nodes) {
  return (cells.entries_added + kCellsPerVector * more_nodes) * kGrowthRatio >
         cells.entries_at_clustering;
}

bool clustering_is_due(const State& state) {
  const Snapshot& snapshot = state.snapshot();
  if (!snapshot.cells)
    return Cells::axes_for(snapshot.space) > 0 && snapshot.slots->sound_nodes() >= kFewestToCluster;
  const Cells& cells = *snapshot.cells;
  return !snapshot.has_complete_cells() || 2 * cells.entries() < cells.entries_at_clustering ||
         would_outgrow(cells, 0);
}

Job cluster_nodes(Slice& slice, State& state) {
  const auto codes = [&]() -> const Codes& { return *state.snapshot().space.codes; };
  std::vector<Node> nodes;
  co_await select_slots(slice, state.snapshot(), nodes,
                        [&](Node node) { return state.slots().in_graph(node); });
  std::vector<float> deviations(Cells::axes_for(state.snapshot().space));
  if (nodes.size() < kFewestToCluster || deviations.empty()) {
    Snapshot next = state.snapshot();
    next.cells = nullptr;
    state.publish(std::move(next));
    co_return;
  }
  const std::size_t count = cells_for(nodes.size());
  Random random = state.next_random();
  const std::size_t sampled = std::min(nodes.size(), kSampledPerCentre.back() * count);
  co_await slice.in_order(sampled, [&](std::size_t i) {
    std::swap(nodes[i], nodes[i + random.below(nodes.size() - i)]);
    charge(Graph::kRowCost);
  });

  co_await fit_coder(slice, state, nodes, nullptr, deviations);
  const auto centres =
      std::make_shared<const Centres>(BitCoder(deviations), codes().codec().usual_anchor(), count);
  KMeans kmeans{count,
                {},
                assigning(state, *centres, 1),
                [&](std::size_t cell, std::span<const Node> members) {
                  move_centre(*centres, cell, codes(), members);
                }};
  for (const std::size_t each : kSampledPerCentre) kmeans.rounds.push_back(each * count);
  co_await kmeans.run(slice, nodes);

  co_await fit_coder(slice, state, nodes, centres.get(), deviations);
  Membership membership;
  co_await membership.place(slice, nodes, count, kCellsPerVector,
                            assigning(state, *centres, kCellsPerVector));
  Cells cells(centres, std::make_shared<const BitCoder>(deviations), membership.sizes());
  co_await fill_cells(slice, state, membership, cells);

  publish_cells(state, std::move(cells));
  co_await add_those_missed(slice, state, nodes);
}

void cluster_before_repair(State& state, const WorkOptions& work) {
  if (!clustering_is_due(state)) return;
  state.counters().changes_since_calibration += state.slots().live();
  run_whole(work, [&](Slice& slice) { return cluster_nodes(slice, state); });
}

void add_to_cells(State& state, std::span<const Node> nodes, const WorkOptions& work) {
  if (!state.snapshot().cells) return;
  Cells cells = *state.snapshot().cells;
  std::vector<Node> fresh(nodes.begin(), nodes.end());
  std::erase_if(fresh, [&](Node node) { return !state.slots().in_graph(node); });
  Membership membership;
  run_whole(work, [&](Slice& slice) {
    return membership.place(slice, fresh, cells.count(), kCellsPerVector,
                            assigning(state, cells.centres(), kCellsPerVector));
  });
  for (std::size_t cell = 0; cell < cells.count(); ++cell) {
    if (membership.sizes()[cell] > 0)
      cells.add(cell, *state.snapshot().space.codes, membership.of(cell));
  }
  publish_cells(state, std::move(cells));
}

Job drop_holes_from_cells(Slice& slice, State& state) {
  if (!state.snapshot().cells) co_return;
  co_await change_cells(slice, state, [&state](Cells& cells, std::size_t cell) {
    cells.erase_if(cell, [&](Node node) { return state.slots().is_hole(node); });
  });
}

Job free_replaced_cells(Slice& slice, State& state) {
  if (!state.snapshot().cells || !state.snapshot().cells->is_wasteful()) co_return;
  co_await change_cells(slice, state,
                        [](Cells& cells, std::size_t cell) { cells.set_apart(cell); });
}

}  // namespace vecmend
