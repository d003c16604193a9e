#pragma once

#include <vector>

#include "graph/snapshot.h"
#include "platform/slice.h"
#include "state/query_log.h"
#include "support/random.h"

namespace vecmend {

/// Finds the nodes that each cluster of the logged queries finds most often. It finds none unless
/// they hold most of the answers to other queries too, which the log's witnesses show.
Job find_popular_nodes(Slice& slice, const Snapshot& snapshot, const QueryLog& log,
                       std::size_t most_lists, Random& random, PopularNodes& popular);

}  // namespace vecmend
