#pragma once

// Ways to make a snapshot with new arrays. Searches under way keep the old ones, which no longer
// change.

#include <cstddef>

#include "graph/snapshot.h"

namespace vecmend {

/// About how many bytes a slot takes, in memory or on disk.
std::size_t slot_bytes(const Snapshot& snapshot);

/// Room for `count` slots now, and for at least `least` in all. Unless the index is so small that
/// copying it is quick, that is as many as memory could hold: addresses alone cost nothing.
Room room_for(std::size_t count, std::size_t least, const Snapshot& like);

/// The same snapshot, with slots and a graph of its own.
Snapshot with_own_graph(const Snapshot& snapshot);

/// The same slots, copied into more room.
Snapshot with_room(const Snapshot& snapshot, Room room);

/// The same slots, with their vectors kept as those of `like` are.
Snapshot stored_like(const Snapshot& snapshot, const Space& like);

/// The same vectors and edges, renumbered to leave no free slot.
Snapshot without_gaps(const Snapshot& snapshot);

}  // namespace vecmend
