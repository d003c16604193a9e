#pragma once

#include "platform/slice.h"
#include "state/state.h"

namespace vecmend {

/// Unlinks the removed vectors, repairs the graph where they were, and frees their slots. Every
/// other vector can be reached throughout. What is removed meanwhile may be left for the next
/// sweep.
Job sweep(Slice& slice, State& state);

}  // namespace vecmend
