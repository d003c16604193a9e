#pragma once

#include "platform/slice.h"
#include "state/state.h"

namespace vecmend {

/// Brings the inverted lists and the newcomers' edges up to date, and then measures recall.
Job recalibrate(Slice& slice, State& state);

// These are two of its steps.

Job choose_shortlists(Slice& slice, State& state);

/// If `brief`, it takes half as many trials, and so holds more recall back.
Job measure_recall(Slice& slice, State& state, bool brief);

}  // namespace vecmend
