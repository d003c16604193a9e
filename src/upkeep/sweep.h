#pragma once

#include "state/state.h"

namespace vecmend {

/// Unlinks the removed vectors, frees their slots, and repairs the graph where they were.
void sweep(State& state, const WorkOptions& work);

}  // namespace vecmend
