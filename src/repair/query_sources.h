#pragma once

// The queries that an index is repaired for: new ones, its log again, or its own vectors.

#include <cstddef>
#include <cstdint>
#include <span>

#include "platform/slice.h"
#include "repair/repair.h"
#include "state/state.h"

namespace vecmend {

/// For queries that are the latest in the log, whose witnesses have been chosen.
RepairReport repair_for_new_queries(State& state, VectorsView queries, const RepairOptions& options,
                                    const RepairPlan& plan, std::uint64_t seed,
                                    const WorkOptions& work);

/// For one query from live traffic, or for the noisy copy with this number, counted from one, if
/// it is to have so many. The edges among its neighbours are made young again.
RepairReport repair_for_live_query(State& state, VectorsView query, bool is_witness,
                                   std::size_t copy, const WorkOptions& work);

/// Shares of the log.
struct Replay {
  /// With full rounds and noisy copies.
  double thorough = 0;
  /// With the usual rounds, a narrow search and no copies.
  double light = 0;
};

/// What it does is added to `report`.
Job replay_log(Slice& slice, State& state, Replay shares, RepairReport& report);

/// A Euclidean graph alone is a poor guide to large inner products, so under that metric a sample
/// of the vectors stands in for queries: a larger one while there are few real ones. Any vector may
/// have a new one among its answers, so they are drawn from all, in proportion to `changes`.
Job repair_for_own_vectors(Slice& slice, State& state, std::size_t changes);

/// Under the other metrics, long vectors have neighbours that are far from each other, whatever the
/// queries. So after a bulk add with next to no log, a sample of the `added` stands in for one.
Job repair_for_lack_of_log(Slice& slice, State& state, std::span<const Node> added);

}  // namespace vecmend
