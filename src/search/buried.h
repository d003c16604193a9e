#pragma once

#include <vector>

#include "graph/snapshot.h"
#include "vecmend/options.h"

namespace vecmend {

/// The nodes of the regions that are buried: a default search for any of their vectors misses it,
/// though edges may lead there. A lone vector is no region. It tries a part of the nodes, chosen so
/// that every other is next to one, and follows each miss to its neighbours.
std::vector<Node> find_buried_regions(const Snapshot& snapshot, Profile profile,
                                      const WorkOptions& work);

}  // namespace vecmend
