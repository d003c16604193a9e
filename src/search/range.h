#pragma once

#include "graph/snapshot.h"
#include "vecmend/options.h"

namespace vecmend {

/// Searches for more and more of each query's nearest, until the last of them lie beyond the
/// radius. Those within it are then the head of an answer that has the recall, and a head is found
/// best.
NeighboursWithin search_range(const Snapshot& snapshot, Profile profile, VectorsView queries,
                              float radius, const RangeOptions& options, const WorkOptions& work);

}  // namespace vecmend
