#pragma once

#include <vector>

#include "graph/snapshot.h"
#include "state/query_log.h"
#include "support/random.h"
#include "vecmend/options.h"

namespace vecmend {

/// The nodes that logged queries find most often, most often first. Empty unless they hold most of
/// the answers to other queries too, which the log's witnesses show.
std::vector<Node> popular_nodes(const Snapshot& snapshot, const QueryLog& log, Random& random,
                                const WorkOptions& work);

}  // namespace vecmend
