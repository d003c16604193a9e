#pragma once

#include <cstddef>

#include "graph/snapshot.h"

namespace vecmend {

/// Gives every node in the graph a parent, in a tree rooted at the entry point, adding a base edge
/// for each part that could not be reached. Removed nodes that cannot be reached become the holes.
/// No sweep may be under way.
void connect(const Snapshot& snapshot);

/// The same if that takes no new edge. Returns whether it did.
bool find_parents(const Snapshot& snapshot);

/// The same from saved parents, which spares reading every row. Returns whether they form a tree.
bool restore_parents(const Snapshot& snapshot, std::span<const Node> parents);

/// How many live vectors no path from the entry point leads to.
std::size_t count_unreachable(const Snapshot& snapshot);

}  // namespace vecmend
