#pragma once

#include <span>

#include "graph/snapshot.h"
#include "vecmend/options.h"

namespace vecmend {

/// Searches for stored vectors, each without itself.
Neighbours search_for_stored(const Snapshot& snapshot, Profile profile, std::span<const Id> ids,
                             const SearchOptions& options, const WorkOptions& work);

}  // namespace vecmend
