#pragma once

#include <vector>

#include "graph/snapshot.h"
#include "platform/slice.h"
#include "state/query_log.h"
#include "support/random.h"

namespace vecmend {

/// Finds the nodes that logged queries find most often, most often first. It finds none unless they
/// hold most of the answers to other queries too, which the log's witnesses show.
Job find_popular_nodes(Slice& slice, const Snapshot& snapshot, const QueryLog& log, Random& random,
                       std::vector<Node>& popular);

}  // namespace vecmend
