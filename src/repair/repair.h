#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "graph/snapshot.h"
#include "platform/slice.h"
#include "repair/repairer.h"
#include "storage/brute_force.h"

namespace vecmend {

/// A batch of queries to repair for.
struct RepairBatch {
  std::size_t count = 0;
  RowReader read{};
  /// One for each query, or empty if there are no witnesses.
  std::vector<bool> witnesses{};
  /// Noisy copies of each query, on average.
  double copies = 0;
  /// The noise's expected squared length. Unless the metric is L2, it is a share of the query's.
  double noise = 0;
  /// Leaves the queries themselves out.
  bool copies_only = false;
  bool exact = false;
  /// Under the tuned profile, a query's neighbours are sought with a list this many times their
  /// number. Those that only a wide search finds are the ones most in need of an edge.
  std::size_t search_width = 10;
  std::uint64_t seed = 0;
};

inline constexpr std::size_t kUsualTargets = 100;
inline constexpr std::size_t kMaxNeighbourCount = 800;

/// Fills in the rounds, and their hardness limits. The tuned profile's own start at `widest`
/// neighbours. Throws InvalidArgument if the options make no sense.
RepairPlan plan_repair(const RepairOptions& options, Profile profile,
                       std::size_t widest = kUsualTargets);

/// One pass of NGFix and RFix over the queries and their noisy copies. Witnesses come last, so that
/// no other query comes to rely on an edge that calibration hides.
/// What it does is added to `report`.
Job repair_graph(Slice& slice, const Snapshot& snapshot, const RepairBatch& batch,
                 const RepairPlan& plan, RepairReport& report);

/// The same, from start to end.
RepairReport repair_graph(const Snapshot& snapshot, const RepairBatch& batch,
                          const RepairPlan& plan, const WorkOptions& work);

}  // namespace vecmend
