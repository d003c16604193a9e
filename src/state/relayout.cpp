#include "state/relayout.h"

#include <algorithm>
#include <utility>
#include <vector>

namespace vecmend {
namespace {

std::vector<Node> occupied(const Slots& slots) {
  return slots.select([&](Node node) { return slots.presence(node) != Presence::kFree; });
}

/// A space like `like`, with this room, in which the old one's node n is `place(n)`.
template <class Place>
Space moved_space(const Space& old, const Space& like, std::span<const Node> nodes, Room room,
                  Place place) {
  Space space = like;
  if (old.vectors) {
    space.vectors =
        std::make_shared<VectorStore>(old.dim, like.vectors->format(), room, like.disk.get());
    for (const Node node : nodes) space.vectors->copy(place(node), *old.vectors, node);
  }
  if (old.codes) {
    space.codes = std::make_shared<Codes>(old.codes->shared_codec(), room);
    for (const Node node : nodes) {
      for (const auto part : {&Codes::front, &Codes::back, &Codes::sketch})
        std::ranges::copy((*old.codes.*part)(node), (*space.codes.*part)(place(node)).begin());
    }
  }
  return space;
}

Snapshot copied(const Snapshot& snapshot, const Space& like, Room room) {
  Snapshot next = snapshot;
  next.slots = std::make_shared<Slots>(*snapshot.slots, room);
  next.graph =
      std::make_shared<Graph>(*snapshot.graph, snapshot.slots->extent(), room, like.disk.get());
  next.space = moved_space(snapshot.space, like, occupied(*snapshot.slots), room,
                           [](Node node) { return node; });
  return next;
}

}  // namespace

std::size_t slot_bytes(const Snapshot& snapshot) {
  const Space& space = snapshot.space;
  return snapshot.graph->bytes_per_node() +
         (space.vectors ? space.vectors->row_bytes() : space.dim);
}

Room room_for(std::size_t count, std::size_t least, const Snapshot& like) {
  // Copying this much takes a millisecond or two.
  constexpr std::size_t kQuickToCopy = std::size_t{2} << 20;
  // Each thread's working memory has addresses for every slot, so those are bounded too.
  constexpr std::size_t kAmpleSlots = std::size_t{1} << 26;
  constexpr std::size_t kAmpleGrowth = 16;
  const std::size_t spare =
      count * slot_bytes(like) > kQuickToCopy ? Memory::addresses_to_spare() : 0;
  // On disk a slot takes about this many times less memory than it does room.
  constexpr std::size_t kDiskPerMemory = 8;
  const std::size_t ample =
      std::min((like.space.disk ? kDiskPerMemory : 1) * spare / slot_bytes(like),
               std::max(kAmpleSlots, kAmpleGrowth * count));
  return {count, std::min(kMaxNodes, std::max(least, ample))};
}

Snapshot with_own_graph(const Snapshot& snapshot) {
  const Slots& slots = *snapshot.slots;
  Snapshot next = snapshot;
  next.slots = std::make_shared<Slots>(slots, slots.room());
  next.graph = std::make_shared<Graph>(*snapshot.graph, slots.extent(), slots.room(),
                                       snapshot.space.disk.get());
  return next;
}

Snapshot with_room(const Snapshot& snapshot, Room room) {
  return copied(snapshot, snapshot.space, room);
}

Snapshot stored_like(const Snapshot& snapshot, const Space& like) {
  Snapshot model = snapshot;
  model.space = like;
  const std::size_t count = snapshot.slots->extent();
  return copied(snapshot, like, room_for(count, count, model));
}

Snapshot without_gaps(const Snapshot& snapshot) {
  const Slots& slots = *snapshot.slots;
  const std::vector<Node> nodes = occupied(slots);
  std::vector<Node> places(slots.extent());
  for (Node place = 0; place < nodes.size(); ++place) places[nodes[place]] = place;

  const Room room = room_for(nodes.size(), nodes.size(), snapshot);
  Snapshot next = snapshot;
  next.space = moved_space(snapshot.space, snapshot.space, nodes, room,
                           [&](Node node) { return places[node]; });
  next.slots = std::make_shared<Slots>(room);
  next.graph = std::make_shared<Graph>(snapshot.graph->degree(), snapshot.graph->max_extra(), room,
                                       snapshot.space.disk.get());
  for (const Node owner : slots.graph_nodes()) {
    for (Node node = owner; node != kNoNode; node = slots.next_copy(node)) {
      next.slots->occupy(places[node], slots.id(node), node == owner ? kNoNode : places[owner],
                         slots.presence(node));
    }
    const Graph::Editor old_row(*snapshot.graph, owner);
    Graph::Editor row(*next.graph, places[owner]);
    for (const Node target : old_row.base) row.base.push_back(places[target]);
    for (const ExtraEdge& edge : old_row.extra)
      row.extra.push_back({places[edge.target], edge.tag});
    row.commit();
    const Node parent = snapshot.graph->parent(owner);
    next.graph->set_parent(places[owner], parent == kNoNode ? kNoNode : places[parent]);
    next.slots->set_hole(places[owner], slots.is_hole(owner));
  }
  for (Node& start : next.starts) start = places[start];
  if (snapshot.cells)
    next.cells = std::make_shared<const Cells>(snapshot.cells->renumbered(places));
  next.rename_listed(snapshot.popular_nodes(), [&](Node node) { return places[node]; });
  return next;
}

}  // namespace vecmend
