#pragma once

// Pruning can leave a vector, or a whole topic, with edges that no search for it ever follows. So
// vectors are searched for, and one that is missed gets an edge from where the search ended.

#include <span>

#include "platform/slice.h"
#include "state/state.h"

namespace vecmend {

Job search_for_nodes(Slice& slice, State& state, std::span<const Node> nodes);
Job search_for_all_nodes(Slice& slice, State& state);

}  // namespace vecmend
