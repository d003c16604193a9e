#pragma once

#include <span>

#include "state/state.h"

namespace vecmend {

/// Stores the vectors and links them into the graph. Of rows that share an id, the last counts. If
/// it throws, each has been added or not. Returns how many of them the codes suit badly.
///
/// A `large` write, during which no upkeep is under way, also keeps the starts and the base graph
/// up as it goes.
std::size_t insert_vectors(State& state, VectorsView vectors, std::span<const Id> ids, bool large,
                           const WorkOptions& work);

/// About how many of the vectors the present codes would suit badly, judged from a few.
std::size_t estimate_misfits(const Space& space, VectorsView vectors);

}  // namespace vecmend
