#include "upkeep/clustering.h"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>
#include <vector>

#include "storage/arithmetic.h"
#include "support/lease.h"

namespace vecmend {
namespace {

constexpr const char* kStage = "clustering";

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
constexpr std::size_t kNodesPerRun = 16;

/// The members of each cell, one cell after another.
class Membership {
 public:
  [[nodiscard]] std::span<const std::uint32_t> sizes() const { return sizes_; }
  [[nodiscard]] std::span<const Node> of(std::size_t cell) const {
    return {members_.data() + (ends_[cell] - sizes_[cell]), sizes_[cell]};
  }

  /// Puts each node in its nearest cell, and in its second too if `both`.
  Job place(Slice& slice, const State& state, const Centres& centres, std::span<const Node> nodes,
            bool both) {
    const Buffer<Placement> placements(nodes.size());
    co_await slice.for_ranges(nodes.size(), kNodesPerRun, kStage,
                              [&](std::size_t first, std::size_t last) {
                                const Codes& codes = *state.snapshot().space.codes;
                                const Lease<CellFinder> finder;
                                for (std::size_t i = first; i < last; ++i)
                                  codes.prefetch_code(nodes[i]);
                                for (std::size_t i = first; i < last; ++i)
                                  placements[i] = finder->place(centres, codes, nodes[i], both);
                              });
    const auto cells_of = [&](std::size_t i) {
      return std::span(placements[i]).first(both ? kCellsPerVector : 1);
    };
    sizes_.assign(centres.count(), 0);
    co_await slice.in_order(nodes.size(), [&](std::size_t i) {
      for (const std::uint32_t cell : cells_of(i)) ++sizes_[cell];
    });
    ends_.resize(sizes_.size());
    std::exclusive_scan(sizes_.begin(), sizes_.end(), ends_.begin(), std::size_t{0});
    members_ = Buffer<Node>(kCellsPerVector * nodes.size());
    co_await slice.in_order(nodes.size(), [&](std::size_t i) {
      for (const std::uint32_t cell : cells_of(i)) members_[ends_[cell]++] = nodes[i];
    });
  }

 private:
  std::vector<std::uint32_t> sizes_;
  std::vector<std::size_t> ends_;
  Buffer<Node> members_;
};

/// Moves a centre to the mean of its members. One that has none stays where it is.
void move_centre(const Centres& centres, std::size_t cell, const Codes& codes,
                 std::span<const Node> members) {
  if (members.empty()) return;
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

std::size_t graph_size(const Slots& slots) {
  return slots.live() - std::min(slots.live(), slots.live_copies());
}

void publish_cells(State& state, Cells cells) {
  Snapshot next = state.snapshot();
  next.cells = std::make_shared<const Cells>(std::move(cells));
  state.publish(std::move(next));
}

}  // namespace

bool clustering_is_due(const State& state) {
  const Snapshot& snapshot = state.snapshot();
  if (!snapshot.cells)
    return Cells::suit(snapshot.space) && graph_size(*snapshot.slots) >= kFewestToCluster;
  const Cells& cells = *snapshot.cells;
  return !snapshot.has_complete_cells() || 2 * cells.entries() < cells.entries_at_clustering ||
         cells.entries_added * kGrowthRatio > cells.entries_at_clustering;
}

Job cluster_nodes(Slice& slice, State& state) {
  const auto codes = [&]() -> const Codes& { return *state.snapshot().space.codes; };
  std::vector<Node> nodes;
  co_await select_slots(slice, state.snapshot(), nodes,
                        [&](Node node) { return state.slots().in_graph(node); });
  if (nodes.size() < kFewestToCluster) {
    Snapshot next = state.snapshot();
    next.drop_cells();
    state.publish(std::move(next));
    co_return;
  }
  const auto centres = std::make_shared<const Centres>(codes().codec(), cells_for(nodes.size()));
  Random random = state.next_random();
  const std::size_t sampled = std::min(nodes.size(), kSampledPerCentre.back() * centres->count());
  co_await slice.in_order(sampled, [&](std::size_t i) {
    std::swap(nodes[i], nodes[i + random.below(nodes.size() - i)]);
    charge(Graph::kRowCost);
  });

  co_await slice.for_each(centres->count(), kStage, [&](std::size_t cell) {
    move_centre(*centres, cell, codes(), {&nodes[cell], 1});
  });
  Membership membership;
  for (const std::size_t each : kSampledPerCentre) {
    const auto sample = std::span(nodes).first(std::min(nodes.size(), each * centres->count()));
    co_await membership.place(slice, state, *centres, sample, false);
    co_await slice.for_each(centres->count(), kStage, [&](std::size_t cell) {
      move_centre(*centres, cell, codes(), membership.of(cell));
    });
  }
  co_await membership.place(slice, state, *centres, nodes, true);
  Cells cells(centres, membership.sizes());
  co_await slice.for_each(cells.count(), kStage, [&](std::size_t cell) {
    cells.fill(cell, codes(), membership.of(cell));
  });

  std::vector<bool> is_placed(state.slots().extent());
  co_await slice.in_order(nodes.size(), [&](std::size_t i) { is_placed[nodes[i]] = true; });
  co_await slice.start_afresh();
  Snapshot next = state.snapshot();
  next.cells = std::make_shared<const Cells>(std::move(cells));
  next.cell_table = {};
  state.publish(std::move(next));

  // Writes from here on put their own vectors in these cells, but those meanwhile did not.
  is_placed.resize(state.slots().extent());
  std::vector<Node> missed;
  for (Node node = 0; node < is_placed.size(); ++node) {
    if (!is_placed[node] && state.slots().in_graph(node)) missed.push_back(node);
  }
  for (std::size_t first = 0; first < missed.size(); first += kNodesPerRun) {
    co_await add_to_cells(
        slice, state,
        std::span(missed).subspan(first, std::min(kNodesPerRun, missed.size() - first)));
  }
}

void cluster_before_repair(State& state, const WorkOptions& work) {
  if (!clustering_is_due(state)) return;
  state.counters().changes_since_calibration += state.slots().live();
  run_whole(work, [&](Slice& slice) { return cluster_nodes(slice, state); });
}

Job add_to_cells(Slice& slice, State& state, std::span<const Node> nodes) {
  const std::shared_ptr<const Cells> before = state.snapshot().cells;
  if (!before) co_return;
  std::vector<Node> fresh(nodes.begin(), nodes.end());
  std::erase_if(fresh, [&](Node node) { return !state.slots().in_graph(node); });
  Membership membership;
  co_await membership.place(slice, state, before->centres(), fresh, true);
  Cells cells = *state.snapshot().cells;
  for (std::size_t cell = 0; cell < cells.count(); ++cell) {
    if (membership.sizes()[cell] > 0)
      cells.add(cell, *state.snapshot().space.codes, membership.of(cell));
  }
  publish_cells(state, std::move(cells));
}

Job drop_holes_from_cells(Slice& slice, State& state) {
  if (!state.snapshot().cells) co_return;
  co_await slice.in_order(state.snapshot().cells->count() / kBitBlock, [&](std::size_t run) {
    Cells cells = *state.snapshot().cells;
    bool changed = false;
    for (std::size_t cell = run * kBitBlock; cell < (run + 1) * kBitBlock; ++cell)
      changed |= cells.erase_if(cell, [&](Node node) { return state.slots().is_hole(node); });
    if (changed) publish_cells(state, std::move(cells));
  });
}

}  // namespace vecmend
