#include "search/selection.h"

#include <numeric>

namespace vecmend {

Selection::Selection(const Slots& slots, const Filter& filter, bool eager)
    : slots_(slots), made_at_(slots.finished_replacements()) {
  // With fewer ids than one for this many slots, sorting them is quicker than clearing the bits.
  constexpr std::size_t kSlotsPerSortedId = 512;
  if (!filter.ids() && !filter.predicate()) {
    count_ = slots.live();
    return;
  }
  if (filter.ids()) {
    ids_ = *filter.ids();
  } else {
    predicate_ = &filter.predicate();
    kind_ = Kind::kAsked;
    set_ = filter.set();
    if (set_ != nullptr) count_ = set_->size();
    if (!eager) return;
  }
  nodes_ = filter.ids() ? live_slots_of(ids_) : list();
  std::vector<Node>& nodes = *nodes_;
  kind_ = nodes.size() < slots.extent() / kSlotsPerSortedId ? Kind::kSorted : Kind::kBits;
  if (kind_ == Kind::kSorted) {
    std::ranges::sort(nodes);
    nodes.erase(std::unique(nodes.begin(), nodes.end()), nodes.end());
  } else {
    listed_.resize(slots.extent());
    std::size_t kept = 0;
    for (const Node node : nodes) {
      if (!listed_[node]) nodes[kept++] = node;
      listed_[node] = true;
    }
    nodes.resize(kept);
  }
  count_ = nodes.size();
}

std::vector<Node> Selection::live_slots_of(std::span<const Id> ids) const {
  std::vector<Node> nodes = slots_.find_all(ids);
  // A vector may have been replaced since it was looked up.
  for (Node& node : nodes) {
    if (node != kNoNode && !slots_.is_live(node)) node = slots_.find_live(slots_.id(node));
  }
  std::erase(nodes, kNoNode);
  return nodes;
}

std::vector<Node> Selection::list() const {
  if (set_ != nullptr) return live_slots_of(set_->ids());
  // The extent never falls, so if it is read second and is the same, every slot was live. A
  // replacement counts its two slots for a moment.
  const std::size_t before = slots_.finished_replacements();
  const std::size_t live = slots_.live();
  if (predicate_ == nullptr && live == slots_.extent() && slots_.replacements() == before) {
    std::vector<Node> all(live);
    std::iota(all.begin(), all.end(), Node{0});
    return all;
  }
  return slots_.live_nodes([this](Id id) { return predicate_ == nullptr || (*predicate_)(id); });
}

bool Selection::passes(Id id) const {
  if (predicate_ != nullptr) return (*predicate_)(id);
  const std::lock_guard lock(mutex_);
  if (sorted_ids_.empty()) {
    sorted_ids_.assign(ids_.begin(), ids_.end());
    std::ranges::sort(sorted_ids_);
  }
  return std::ranges::binary_search(sorted_ids_, id);
}

std::span<const Node> Selection::nodes() const {
  const std::lock_guard lock(mutex_);
  if (!nodes_) nodes_ = list();
  return *nodes_;
}

}  // namespace vecmend
