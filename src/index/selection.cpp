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
  const auto passes = [&](Node node) {
    return slots.is_live(node) && filter.predicate()(slots.id(node));
  };
  nodes_ = filter.ids() ? slots.find_all(*filter.ids()) : slots.select(passes);
  listed_.resize(slots.capacity() + 1);
  std::size_t kept = 0;
  for (const Node node : *nodes_) {
    if (node == kNoNode || listed_[node] || !slots.is_live(node)) continue;
    listed_[node] = true;
    (*nodes_)[kept++] = node;
  }
  nodes_->resize(kept);
  count_ = kept;
}

std::span<const Node> Selection::nodes() const {
  const std::lock_guard lock(mutex_);
  if (!nodes_) nodes_ = slots_.select([this](Node node) { return admits(node); });
  return *nodes_;
}

}  // namespace vecmend
