#pragma once

#include <span>

#include "state/state.h"

namespace vecmend {

/// Stores the vectors and links them into the graph. Of rows that share an id, the last counts. If
/// it throws, each has been added or not.
void insert_vectors(State& state, VectorsView vectors, std::span<const Id> ids,
                    const WorkOptions& work);

/// About how many of the vectors the present codes would suit badly, judged from a few.
std::size_t estimate_misfits(const Space& space, VectorsView vectors);

}  // namespace vecmend
