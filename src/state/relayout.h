#pragma once

// Ways to make a snapshot with new arrays. Searches under way keep the old ones, which no longer
// change.

#include <cstddef>
#include <memory>

#include "graph/snapshot.h"
#include "vecmend/options.h"

namespace vecmend {

/// The same slots, with room for `capacity`. The vectors and codes are copied only if it is new.
Snapshot with_capacity(const Snapshot& snapshot, std::size_t capacity);

/// The same slots, encoded afresh; with no codes if `codec` is null.
Snapshot with_codec(const Snapshot& snapshot, std::shared_ptr<const Codec> codec,
                    const WorkOptions& work);

/// The same vectors and edges, renumbered to leave no free slot.
Snapshot without_gaps(const Snapshot& snapshot);

}  // namespace vecmend
