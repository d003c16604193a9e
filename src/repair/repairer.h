#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "graph/snapshot.h"
#include "graph/walk.h"
#include "repair/hardness.h"
#include "scan/rerank.h"
#include "storage/point_set.h"
#include "vecmend/options.h"
#include "vecmend/reports.h"

namespace vecmend {

/// How each query of a repair is treated.
struct RepairPlan {
  /// Each with its hardness limit filled in.
  std::vector<RepairRound> rounds;
  Profile profile = Profile::kTuned;
  bool fix_reachability = true;
  /// Resets the age of the extra edges among a query's neighbours.
  bool renew = false;
  /// NGFix+: how many perturbed rankings the first round is repeated for.
  std::size_t perturbations = 0;
  /// Chooses the edges that are short as the logged queries see them, if there are codes.
  bool follows_log = true;

  /// How many of a query's neighbours a round looks at: its targets and their stepping stones.
  [[nodiscard]] std::size_t depth(const RepairRound& round) const;
  [[nodiscard]] std::size_t depth() const;
  [[nodiscard]] std::size_t most_targets() const;
};

/// Repairs the graph around one query at a time: aim(), then find or give its neighbours, then
/// repair(). An object is the working memory of one thread; any number of threads may repair at
/// once.
class Repairer {
 public:
  void aim(const Snapshot& snapshot, const RepairPlan& plan, std::span<const float> query);
  /// Treats a stored vector as the query.
  void aim_at(const Snapshot& snapshot, const RepairPlan& plan, Node node);

  /// Whether the query lies apart from the data, with the log, or is scored by inner product.
  [[nodiscard]] bool is_foreign() const { return probe_.anchor() == Anchor::kLog; }

  /// Searches with a list of this size, from `hints` as well as the usual starts.
  void find_neighbours(std::size_t list_size, std::span<const Node> hints = {});
  /// Scores every one of these nodes instead.
  void scan_for_neighbours(std::span<const Node> nodes);
  void set_neighbours(std::vector<Node> nearest_first) { neighbours_ = std::move(nearest_first); }
  [[nodiscard]] std::span<const Node> neighbours() const { return neighbours_; }

  /// Returns a report of this one query.
  RepairReport repair(bool for_witness);

 private:
  void rank_neighbours(std::span<const Hit> hits, std::span<const Candidate> candidates);
  [[nodiscard]] RankedSubgraph subgraph(std::size_t size);
  void place_neighbours(std::size_t count);
  void fix_neighbourhood(const RepairRound& round, bool first_round);
  void fix_nearby_neighbourhoods();
  void fix_reachability(std::size_t targets);
  void renew_edges(std::size_t targets);
  bool add_edge(Node from, Node to, int hardness);

  const Snapshot* snapshot_ = nullptr;
  const RepairPlan* plan_ = nullptr;
  bool for_witness_ = false;
  RepairReport report_;

  Probe probe_;
  Walk walk_;
  PointSet points_;
  std::size_t placed_ = 0;  // how many of the neighbours `points_` holds
  std::vector<Node> neighbours_;
  /// For each node, its rank among the neighbours, counted from one; zero for the rest.
  SparseTable<std::uint16_t> ranks_;
};

/// Sums the counts.
RepairReport& operator+=(RepairReport& total, const RepairReport& part);

}  // namespace vecmend
