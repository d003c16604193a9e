#pragma once

#include "platform/slice.h"
#include "state/state.h"

namespace vecmend {

/// Chooses the shortlist and measures the recall tables afresh, and publishes them together.
Job recalibrate(Slice& slice, State& state);

}  // namespace vecmend
