#pragma once

#include <vector>

#include "platform/slice.h"
#include "state/state.h"

namespace vecmend {

/// Keeps a random sample of the nodes, with the one nearest their centroid first.
Job sample_with_centre_first(Slice& slice, const Space& space, Random& random,
                             std::vector<Node>& nodes);

/// Picks the entry point and the other starts anew, for an index that has outgrown them.
Job choose_starts(Slice& slice, State& state);

/// Replaces only those that have been removed, since the edges that RFix added suit the paths from
/// the rest.
Job replace_removed_starts(Slice& slice, State& state);

}  // namespace vecmend
