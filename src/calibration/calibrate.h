#pragma once

#include "graph/snapshot.h"
#include "platform/slice.h"
#include "state/query_log.h"
#include "support/random.h"

namespace vecmend {

/// Measures the limits of doubt that deliver each recall, by running the plans that searches will.
/// `snapshot` is the writer's own, and follows the writes that come between slices. If the log has
/// been cleared, what its witnesses showed is kept while it still holds.
Job calibrate(Slice& slice, const Snapshot& snapshot, const QueryLog& log, bool brief,
              Random& random, Calibration& calibration);

}  // namespace vecmend
