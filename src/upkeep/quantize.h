#pragma once

// Under quantized storage, these choose the bits that some vectors need. Floats are rounded to
// those. Rows that have fewer are widened, which changes no value, so that only later vectors are
// finer and none is ever rounded twice.

#include "platform/slice.h"
#include "state/state.h"

namespace vecmend {

/// For the stored vectors together with `incoming`, unless they are rounded and too few are new.
Job quantize_vectors(Slice& slice, State& state, VectorsView incoming);

/// For the vectors of a large add alone, which may lie closer together than any before.
Job widen_vectors_for(Slice& slice, State& state, VectorsView incoming);

}  // namespace vecmend
