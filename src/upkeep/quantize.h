#pragma once

#include "platform/slice.h"
#include "state/state.h"

namespace vecmend {

/// Under quantized storage, chooses the bits that the stored vectors and `incoming` need. Floats
/// are rounded to those. Rows that have fewer are widened, which changes no value, so that only
/// later vectors are finer and none is ever rounded twice.
Job quantize_vectors(Slice& slice, State& state, VectorsView incoming);

}  // namespace vecmend
