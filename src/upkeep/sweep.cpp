#include "upkeep/sweep.h"

#include <algorithm>
#include <utility>
#include <vector>

#include "graph/linker.h"
#include "repair/holes.h"
#include "repair/query_sources.h"
#include "support/lease.h"
#include "upkeep/clustering.h"
#include "upkeep/starts.h"

namespace vecmend {
namespace {

// The holes' neighbours are those of the data. What they were to queries, only queries can show, so
// the log is replayed: as large a share of it as the holes were of the index, within a bound that
// keeps the cost in proportion to them.
constexpr double kMostReplayedPerHole = 0.6;
constexpr double kLightPerThoroughReplay = 3;
/// A hole undoes the repair around its neighbours too, so it counts as this many changes.
constexpr std::size_t kChangesPerHole = 2;
/// Most rows have little to change, so threads take this many at a time.
constexpr std::size_t kRowsPerRun = 16;

class Sweep {
 public:
  Sweep(Slice& slice, State& state) : slice_(slice), state_(state), snapshot_(state.snapshot()) {}

  Job run() {
    co_await replace_removed_starts(slice_, state_);
    co_await mark_holes();
    if (!holes_.empty()) co_await unlink_holes();
    co_await free_removed_copies();
    if (holes_.empty()) co_return;

    // When most of an index has gone, a sample of the holes is enough to repair what is left.
    const double lost = static_cast<double>(holes_.size()) / static_cast<double>(graph_size_);
    std::vector<Node> sample = holes_;
    if (2 * holes_.size() > graph_size_)
      state_.next_random().keep(sample, graph_size_ - holes_.size());
    co_await repair_holes(slice_, snapshot_, sample, lost, state_.options().profile);
    co_await slice_.start_afresh();
    free_holes();

    Replay shares;
    shares.thorough = std::min(lost, kMostReplayedPerHole * static_cast<double>(sample.size()) /
                                         static_cast<double>(state_.log().size() + 1));
    shares.light = kLightPerThoroughReplay * shares.thorough;
    RepairReport report;
    if (state_.tuned()) co_await replay_log(slice_, state_, shares, report);
    co_await repair_for_own_vectors(slice_, state_, kChangesPerHole * sample.size());
  }

 private:
  [[nodiscard]] Slots& slots() const { return state_.slots(); }
  [[nodiscard]] bool survives(Node node) const {
    return slots().in_graph(node) && !slots().is_hole(node);
  }

  /// A start that was removed since it was chosen waits for the next sweep.
  Job mark_holes() {
    return slice_.in_order(slots().extent(), [this](std::size_t slot) {
      const auto node = static_cast<Node>(slot);
      if (!slots().in_graph(node)) return;
      ++graph_size_;
      if (slots().holds_an_id(node) || snapshot_.is_start(node)) return;
      static_cast<void>(snapshot_.graph->edge_count(node));  // so that freeing it cannot fail
      holes_.push_back(node);
      slots().set_hole(node, true);
    });
  }

  /// The edges that hold the tree of parents together are replaced before any is dropped.
  Job unlink_holes() {
    if (snapshot_.shortlists) co_await slice_.start_afresh();
    drop_holes_from_lists();
    co_await drop_holes_from_cells(slice_, state_);
    if (state_.tuned()) co_await pass_on_extra_edges(slice_, snapshot_, holes_);
    co_await slice_.in_order(
        slots().extent(),
        [this](std::size_t slot) {
          const auto node = static_cast<Node>(slot);
          const Node parent = snapshot_.graph->parent(node);
          if (survives(node) && parent != kNoNode && slots().is_hole(parent))
            Lease<Linker>()->rehome(snapshot_, node);
        },
        "unlinking");
    co_await slice_.for_ranges(slots().extent(), kRowsPerRun, "unlinking",
                               [this](std::size_t first, std::size_t last) {
                                 const Lease<Linker> linker;
                                 for (auto node = static_cast<Node>(first); node < last; ++node) {
                                   if (survives(node)) linker->bypass(snapshot_, node);
                                 }
                               });
  }

  void drop_holes_from_lists() {
    Snapshot next = snapshot_;
    PopularNodes popular = next.popular_nodes();
    // The heads of the shortlists hold most answers, so to lose a share of them changes as much as
    // to lose that share of the index. Lists that lose many are no guide until they are chosen
    // again.
    constexpr std::size_t kHead = 64;
    constexpr std::size_t kMostLostRatio = 5;
    std::size_t heads = 1;
    std::size_t lost = 0;
    for (const std::vector<Node>& list : popular.lists) {
      const auto head = std::span(list).first(std::min(kHead, list.size()));
      heads += head.size();
      lost += std::ranges::count_if(head, [this](Node node) { return slots().is_hole(node); });
    }
    const std::size_t blind_share = holes_.size() * heads / std::max<std::size_t>(graph_size_, 1);
    if (lost > blind_share)
      state_.counters().changes_since_calibration += slots().live() * (lost - blind_share) / heads;
    if (lost * kMostLostRatio > heads) popular = {};
    next.rename_listed(std::move(popular),
                       [this](Node node) { return slots().is_hole(node) ? kNoNode : node; });
    state_.publish(std::move(next));
  }

  /// A removed owner stays, as a place in the graph, for as long as any of its copies does.
  Job free_removed_copies() {
    return slice_.in_order(slots().extent(), [this](std::size_t slot) {
      const auto owner = static_cast<Node>(slot);
      if (!slots().in_graph(owner) || slots().next_copy(owner) == kNoNode ||
          !slots().holds_an_id(owner))
        return;
      std::vector<Node> removed;
      for (Node copy = slots().next_copy(owner); copy != kNoNode; copy = slots().next_copy(copy)) {
        if (slots().presence(copy) == Presence::kRemoved) removed.push_back(copy);
        charge(Graph::kRowCost);
      }
      if (!has_id(slots().presence(owner))) slots().set_presence(owner, Presence::kVacant);
      if (removed.empty()) return;
      slots().unchain_removed_copies(owner);
      state_.free_slots(std::move(removed));
    });
  }

  /// All at once, since holes have edges to each other.
  void free_holes() {
    std::vector<Node> freed;
    for (const Node hole : holes_) {
      for (Node node = hole; node != kNoNode; node = slots().next_copy(node)) freed.push_back(node);
    }
    state_.free_slots(std::move(freed));
  }

  Slice& slice_;
  State& state_;
  const Snapshot& snapshot_;
  std::vector<Node> holes_;
  std::size_t graph_size_ = 0;
};

}  // namespace

Job sweep(Slice& slice, State& state) {
  Sweep job(slice, state);
  co_await job.run();
}

}  // namespace vecmend
