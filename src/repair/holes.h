#pragma once

// Repair where nodes are taken out of the graph.

#include <span>

#include "graph/snapshot.h"
#include "platform/slice.h"
#include "vecmend/options.h"

namespace vecmend {

/// Before the holes are unlinked: passes the extra edges to and from each on to its nearest
/// surviving neighbour. Such an edge joins two parts of the data more than it does two vectors.
Job pass_on_extra_edges(Slice& slice, const Snapshot& snapshot, std::span<const Node> holes);

/// Once the edges to them are gone, NGFix treats each of these holes as a query. `lost` is the
/// share of the index that all the holes were.
Job repair_holes(Slice& slice, const Snapshot& snapshot, std::span<const Node> holes, double lost,
                 Profile profile);

}  // namespace vecmend
