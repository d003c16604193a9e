#pragma once

// The sections that hold what calibration has found: the shortlists, the recall curves and the
// newcomers.

#include "graph/snapshot.h"
#include "io/sections.h"

namespace vecmend {

void write_calibration(SectionWriter& out, const Snapshot& snapshot);

/// The snapshot must have its slots, vectors and codes. Searches do without whatever is missing.
void read_calibration(SectionReader& in, Snapshot& snapshot);

}  // namespace vecmend
