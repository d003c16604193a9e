#pragma once

#include "platform/slice.h"
#include "state/state.h"

namespace vecmend {

/// Chooses the shortlists and measures recall afresh, and publishes them together.
Job recalibrate(Slice& slice, State& state);

/// For a file of version 1, which knows no signs and has no settling table. Its shortlist stays.
Job complete_calibration(Slice& slice, State& state);

}  // namespace vecmend
