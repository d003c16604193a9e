#pragma once

#include <cstddef>
#include <vector>

#include "graph/snapshot.h"
#include "support/random.h"

namespace vecmend {

/// The node nearest the centroid of `nodes`, judged from a sample, then `spread` random others.
std::vector<Node> choose_starts(const Space& space, std::vector<Node> nodes, std::size_t spread,
                                Random& random);

/// Gives every node in the graph a parent, in a tree rooted at the entry point, adding a base edge
/// for each part that could not be reached. `doomed`, unless empty, marks nodes to leave out.
void connect(const Snapshot& snapshot, const std::vector<bool>& doomed = {});

/// How many live vectors no path from the entry point leads to.
std::size_t count_unreachable(const Snapshot& snapshot);

}  // namespace vecmend
