#pragma once

#include "graph/snapshot.h"
#include "io/sections.h"

namespace vecmend {

/// Each does nothing if there are no cells.
void write_cells(SectionWriter& out, const Snapshot& snapshot);
/// The snapshot must have its slots and its codes.
void read_cells(SectionReader& in, Snapshot& snapshot, bool may_map);

}  // namespace vecmend
