#include "index/selection.h"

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
  listed_.resize(slots.capacity() + 1);
  std::size_t kept = 0;
  for (Node node : *nodes_) {
    // Its vector may have been replaced since it was looked up.
    if (node != kNoNode && !slots.is_live(node)) node = slots.find_live(slots.id(node));
    if (node == kNoNode || listed_[node]) continue;
    listed_[node] = true;
    (*nodes_)[kept++] = node;
  }
  nodes_->resize(kept);
  count_ = kept;
}

std::span<const Node> Selection::nodes() const {
  const std::lock_guard lock(mutex_);
  if (!nodes_)
    nodes_ =
        slots_.live_nodes([this](Id id) { return predicate_ == nullptr || (*predicate_)(id); });
  return *nodes_;
}

}  // namespace vecmend
