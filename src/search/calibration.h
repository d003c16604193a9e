#pragma once

#include <array>

#include "graph/snapshot.h"
#include "state/query_log.h"
#include "support/random.h"
#include "vecmend/options.h"

namespace vecmend {

/// Measures what recall each patience delivers, for each anchor: on the log's witnesses where there
/// are enough, and otherwise on stored vectors. If `brief`, it makes half as many trials. No other
/// thread may be writing to the graph.
std::array<RecallTable, 2> calibrate(const Snapshot& snapshot, const QueryLog& log, bool brief,
                                     Random& random, const WorkOptions& work);

}  // namespace vecmend
