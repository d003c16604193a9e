#pragma once

#include <vector>

#include "state/state.h"

namespace vecmend {

/// Picks the entry point and the other starts anew, and roots the tree of parents at the entry
/// point.
void choose_new_starts(State& state, const std::vector<bool>& doomed = {});

}  // namespace vecmend
