#pragma once

#include <cstddef>
#include <vector>

#include "repair/ngfix.h"

namespace vecmend {

/// RFix's choice of edges for a node at which a search stalled.
///
/// Points 0 to `closer` - 1 are nearer to the query than the stalled node, which is point `closer`.
/// Returns up to `most` of them, shortest edge first, in directions at least 60 degrees apart.
std::vector<std::size_t> plan_rfix(std::size_t closer, std::size_t most,
                                   const RankDistance& distance);

}  // namespace vecmend
