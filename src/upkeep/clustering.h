#pragma once

#include <span>

#include "platform/slice.h"
#include "state/state.h"

namespace vecmend {

/// Whether the index should have cells, and has none or has changed too much for their centres.
bool clustering_is_due(const State& state);

/// Gives the index new cells, by k-means, or none if it has become small. No recall has been
/// measured with them.
Job cluster_nodes(Slice& slice, State& state);

/// The same, if it is due, for a large repair, which finds neighbours sooner with cells. It makes
/// calibration due.
void cluster_before_repair(State& state, const WorkOptions& work);

/// Puts those of these slots that are nodes of the graph in their cells, if there are cells.
Job add_to_cells(Slice& slice, State& state, std::span<const Node> nodes);

Job drop_holes_from_cells(Slice& slice, State& state);

}  // namespace vecmend
