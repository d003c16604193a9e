#pragma once

#include <cstddef>

#include "graph/snapshot.h"
#include "support/random.h"
#include "vecmend/options.h"

namespace vecmend {

/// Replaces every base edge with those of an NSG (Fu et al., 2019) or a tau-MNG (Peng et al.,
/// 2023).
///
/// Both choose each node's edges from what a search for it meets: NSG searches a graph of nearest
/// neighbours, and tau-MNG a finished index. The old edges serve to find the one and as the other.
/// Extra edges are kept. The result is in a new graph, with every node reachable.
Snapshot relinked(const Snapshot& old, BaseGraph kind, std::size_t list_size,
                  const WorkOptions& work);

/// The same nodes, in memory, with rows of edges as short as those of `like`. The new graph has no
/// parents yet.
Snapshot narrowed(const Snapshot& old, const Graph& like, const WorkOptions& work);

/// A tau that suits the data: a small share of the typical length of a node's shortest edge.
double suitable_tau(const Snapshot& snapshot, Random& random);

}  // namespace vecmend
