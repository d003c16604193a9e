#pragma once

#include <span>

#include "platform/slice.h"
#include "state/state.h"

namespace vecmend {

/// Whether the centres should be chosen again, once so many nodes have been added.
bool would_outgrow(const Cells& cells, std::size_t more_nodes);

/// Whether the index should have cells, and has none or has changed too much for their centres.
bool clustering_is_due(const State& state);

/// Gives the index new cells, by k-means, or none if it has become small.
Job cluster_nodes(Slice& slice, State& state);

/// The same, if it is due, for a large repair, which finds neighbours sooner with cells. It makes
/// calibration due.
void cluster_before_repair(State& state, const WorkOptions& work);

/// Puts those of these slots that are nodes of the graph in their cells, if there are cells.
void add_to_cells(State& state, std::span<const Node> nodes, const WorkOptions& work);

Job drop_holes_from_cells(Slice& slice, State& state);

/// Gives back the memory of the cells that writes have replaced, if that is most of them.
Job free_replaced_cells(Slice& slice, State& state);

}  // namespace vecmend
