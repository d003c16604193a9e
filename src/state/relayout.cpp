#include "state/relayout.h"

#include <algorithm>
#include <utility>
#include <vector>

#include "platform/parallel.h"

namespace vecmend {
namespace {

std::vector<Node> occupied(const Slots& slots) {
  return slots.select([&](Node node) { return slots.presence(node) != Presence::kFree; });
}

/// A space of this capacity, in which the old one's node n is `place(n)`.
template <class Place>
Space moved_space(const Space& old, std::span<const Node> nodes, std::size_t capacity,
                  Place place) {
  Space space{old.metric, old.dim, nullptr, nullptr};
  if (old.vectors) {
    space.vectors = std::make_shared<VectorStore>(old.dim, old.vectors->halves(), capacity);
    for (const Node node : nodes) {
      std::ranges::copy(old.vectors->bytes(node), space.vectors->bytes(place(node)).begin());
    }
  }
  if (old.codes) {
    space.codes = std::make_shared<Codes>(old.codes->shared_codec(), capacity);
    for (const Node node : nodes) {
      std::ranges::copy(old.codes->front(node), space.codes->front(place(node)).begin());
      std::ranges::copy(old.codes->back(node), space.codes->back(place(node)).begin());
    }
  }
  return space;
}

}  // namespace

Snapshot with_capacity(const Snapshot& snapshot, std::size_t capacity) {
  Snapshot next = snapshot;
  next.slots = std::make_shared<Slots>(*snapshot.slots, capacity);
  next.graph = std::make_shared<Graph>(*snapshot.graph, snapshot.slots->extent(), capacity);
  if (capacity != snapshot.slots->capacity()) {
    next.space = moved_space(snapshot.space, occupied(*snapshot.slots), capacity,
                             [](Node node) { return node; });
    next.set_shortlist(snapshot.shortlisted());
  }
  return next;
}

// The graph is copied too, or a search on the old codes could reach a later node that they lack.
Snapshot with_codec(const Snapshot& snapshot, std::shared_ptr<const Codec> codec,
                    const WorkOptions& work) {
  const std::size_t capacity = snapshot.slots->capacity();
  Snapshot next = with_capacity(snapshot, capacity);
  next.space.codes = nullptr;
  next.shortlist = nullptr;
  if (!codec) return next;
  next.space.codes = std::make_shared<Codes>(std::move(codec), capacity);
  const std::vector<Node> nodes = occupied(*snapshot.slots);
  parallel_ranges(nodes.size(), Codes::kBatch, work, "encoding",
                  [&](std::size_t first, std::size_t last) {
                    const std::span<const Node> batch(&nodes[first], last - first);
                    next.space.codes->set(batch, snapshot.space.read(batch));
                  });
  next.set_shortlist(snapshot.shortlisted());
  return next;
}

Snapshot without_gaps(const Snapshot& snapshot) {
  const Slots& slots = *snapshot.slots;
  const std::vector<Node> nodes = occupied(slots);
  std::vector<Node> places(slots.extent());
  for (Node place = 0; place < nodes.size(); ++place) places[nodes[place]] = place;

  Snapshot next = snapshot;
  next.space =
      moved_space(snapshot.space, nodes, nodes.size(), [&](Node node) { return places[node]; });
  next.slots = std::make_shared<Slots>(nodes.size());
  next.graph =
      std::make_shared<Graph>(snapshot.graph->degree(), snapshot.graph->max_extra(), nodes.size());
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
  }
  for (Node& start : next.starts) start = places[start];
  std::vector<Node> shortlisted = snapshot.shortlisted();
  for (Node& node : shortlisted) node = places[node];
  next.set_shortlist(std::move(shortlisted));
  return next;
}

}  // namespace vecmend
