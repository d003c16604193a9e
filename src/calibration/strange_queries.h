#pragma once

#include "calibration/trials.h"
#include "support/random.h"

namespace vecmend {

/// Measures how settled a walk must be, on queries of several kinds that it makes from the data.
Job calibrate_settling(Slice& slice, const Census& census, Random& random, SettlingTable& table);

}  // namespace vecmend
