#pragma once

// Passes over every extra edge.

#include "graph/snapshot.h"
#include "platform/slice.h"
#include "support/random.h"

namespace vecmend {

/// Makes each edge one step older, and drops those that were as old as can be.
Job age_extra_edges(Slice& slice, const Snapshot& snapshot);

/// Drops this share of the edges, and lets any new edge evict the rest.
Job thin_extra_edges(Slice& slice, const Snapshot& snapshot, double share, Random& random);

}  // namespace vecmend
