#pragma once

#include <span>

#include "state/state.h"

namespace vecmend {

/// Makes sure that searches for a recall find these slots, which have just been linked.
///
/// Calibration goes stale by what a change does to the answers, and not by its size. So new nodes
/// join the shortlists at once, and every walk scores them until some queries have shown that they
/// are not missed. `were_listed` says whether the shortlists were complete before.
void welcome(State& state, std::span<const Node> added, bool were_listed, const WorkOptions& work);

}  // namespace vecmend
