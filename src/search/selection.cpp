#include "search/selection.h"

namespace vecmend {

Selection::Selection(const Slots& slots, const Filter& filter, bool eager) : slots_(slots) {
  if (!filter.ids() && !filter.predicate()) {
    admits_all_ = slots.hidden() == 0;
    count_ = slots.live();
    return;
  }
  if (filter.predicate() && !eager) {
    predicate_ = &filter.predicate();
    return;
  }
  nodes_ = filter.ids() ? slots.find_all(*filter.ids()) : slots.live_nodes(filter.predicate());
  std::vector<Node>& nodes = *nodes_;
  // A vector may have been replaced since it was looked up.
  for (Node& node : nodes) {
    if (node != kNoNode && !slots.is_live(node)) node = slots.find_live(slots.id(node));
  }
  std::erase(nodes, kNoNode);
  few_listed_ = nodes.size() < slots.extent() / 512;
  if (few_listed_) {
    std::ranges::sort(nodes);
    nodes.erase(std::unique(nodes.begin(), nodes.end()), nodes.end());
  } else {
    listed_.resize(slots.extent() + 1);
    std::size_t kept = 0;
    for (const Node node : nodes) {
      if (!listed_[node]) nodes[kept++] = node;
      listed_[node] = true;
    }
    nodes.resize(kept);
  }
  count_ = nodes.size();
}

std::span<const Node> Selection::nodes() const {
  const std::lock_guard lock(mutex_);
  if (!nodes_)
    nodes_ =
        slots_.live_nodes([this](Id id) { return predicate_ == nullptr || (*predicate_)(id); });
  return *nodes_;
}

}  // namespace vecmend
