#pragma once

#include "graph/snapshot.h"
#include "platform/slice.h"
#include "state/query_log.h"
#include "support/random.h"

namespace vecmend {

/// Measures what recall each patience delivers, for each anchor, and puts that in the snapshot's
/// tables. It uses the log's witnesses where there are enough, and otherwise stored vectors. If
/// `brief`, it makes half as many trials. Between slices, vectors may come and go but no slot may
/// be freed.
Job calibrate(Slice& slice, Snapshot& snapshot, const QueryLog& log, bool brief, Random& random);

}  // namespace vecmend
