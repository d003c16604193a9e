#pragma once

// New codes come in three steps: a sample is drawn, a codec is fitted to it, and every vector is
// encoded again.

#include <memory>

#include "platform/slice.h"
#include "state/state.h"
#include "storage/codec_fit.h"

namespace vecmend {

/// Draws from the log, and from the stored vectors together with `incoming`.
Job draw_fit_sample(Slice& slice, State& state, VectorsView incoming, FitSample& sample);

/// Encodes every vector with the codec, and publishes the codes; none, if it is null.
Job adopt_codec(Slice& slice, State& state, std::shared_ptr<const Codec> codec);

}  // namespace vecmend
