#pragma once

// Repair where nodes are taken out of the graph. `holes` lists them, and `doomed` marks them.

#include <span>
#include <vector>

#include "graph/snapshot.h"
#include "vecmend/options.h"

namespace vecmend {

/// Before they are unlinked: passes the extra edges to and from each hole on to its nearest
/// surviving neighbour. Such an edge joins two parts of the data more than it does two vectors.
void pass_on_extra_edges(const Snapshot& snapshot, std::span<const Node> holes,
                         const std::vector<bool>& doomed, const WorkOptions& work);

/// Once the edges to removed nodes are gone, NGFix treats each of them as a query. `lost` is the
/// share of the index that they were.
void repair_holes(const Snapshot& snapshot, std::span<const Node> holes,
                  const std::vector<bool>& doomed, double lost, Profile profile,
                  const WorkOptions& work);

}  // namespace vecmend
