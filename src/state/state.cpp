#include "state/state.h"

#include <algorithm>
#include <new>
#include <utility>

#include "graph/connectivity.h"
#include "state/relayout.h"

namespace vecmend {
namespace {

template <class Array>
void enlist(std::vector<std::weak_ptr<Array>>& others, const std::shared_ptr<Array>& array) {
  std::erase_if(others,
                [&](const auto& other) { return other.expired() || other.lock() == array; });
  others.push_back(array);
}

/// Visits those that are still alive, and are not the snapshot's `own`.
template <class Array, class Visit>
void for_each_other(const std::vector<std::weak_ptr<Array>>& others,
                    const std::shared_ptr<Array>& own, Visit visit) {
  for (const std::weak_ptr<Array>& other : others) {
    if (const std::shared_ptr<Array> array = other.lock(); array && array != own) visit(*array);
  }
}

}  // namespace

State::State(Contents contents)
    : contents_(std::move(contents)),
      free_(
          slots().select([this](Node node) { return slots().presence(node) == Presence::kFree; })) {
  // Finding them reads every row, so on disk that waits for the first write.
  tree_is_known_ = contents_.has_parents || (!snapshot().space.disk && !contents_.defers_parents &&
                                             find_parents(snapshot()));
  publisher_.publish(snapshot());
}

void State::set_log_capacity(std::size_t capacity) {
  contents_.options.log_capacity = capacity;
  contents_.log.keep_latest(capacity);
}

Random State::next_random() {
  return Random(mix_bits(options().seed) + ++counters().random_draws);
}

void State::publish(Snapshot next) {
  const Space& old = snapshot().space;
  if (old.codes && old.codes != next.space.codes) keep_current(old.codes);
  if (old.vectors && old.vectors != next.space.vectors) keep_current(old.vectors);
  publisher_.publish(next);
  if (next.slots != snapshot().slots) {
    other_codes_.clear();
    other_vectors_.clear();
  }
  contents_.snapshot = std::move(next);
}

void State::publish_renumbered(Snapshot next) {
  publish(std::move(next));
  publisher_.forget_freed();
  free_.clear();
}

void State::keep_current(const std::shared_ptr<Codes>& codes) {
  enlist(other_codes_, codes);
}

void State::keep_current(const std::shared_ptr<VectorStore>& vectors) {
  enlist(other_vectors_, vectors);
}

void State::make_room(std::size_t count) {
  if (count > slots().capacity()) {
    // Where no addresses can be spared, growing by a share keeps the copying to a constant for
    // each.
    const std::size_t least = count + std::max(slots().extent() / 2, count / 4);
    publish(with_room(snapshot(), room_for(count, least, snapshot())));
  }
  const Space& space = snapshot().space;
  const auto grow = [count](auto& array) { array.grow(count); };
  if (space.vectors) grow(*space.vectors);
  if (space.codes) grow(*space.codes);
  for_each_other(other_vectors_, space.vectors, grow);
  for_each_other(other_codes_, space.codes, grow);
  snapshot().graph->grow(count);
  slots().grow(count);
}

void State::prepare_to_write() {
  if (!snapshot().space.disk) return;
  snapshot().space.check_file();
  make_room(slots().extent());
}

std::vector<Node> State::take_slots(std::size_t count) {
  publisher_.reclaim(free_);
  const std::size_t reused = std::min(count, free_.size());
  const std::size_t extent = slots().extent();
  const std::size_t needed = extent + count - reused;
  if (needed > kMaxNodes) throw std::bad_alloc();  // searches under way still hold the free ones
  make_room(needed);
  free_.reserve(count);  // so that handing them back cannot fail
  std::vector<Node> nodes(free_.end() - static_cast<std::ptrdiff_t>(reused), free_.end());
  for (std::size_t node = extent; node < needed; ++node) nodes.push_back(static_cast<Node>(node));
  for (std::size_t i = 0; i < reused && snapshot().space.disk; ++i)
    snapshot().space.vectors->make_writable(nodes[i]);
  free_.resize(free_.size() - reused);
  return nodes;
}

void State::hand_back_unoccupied(std::span<const Node> nodes) noexcept {
  for (const Node node : nodes) {
    if (slots().presence(node) != Presence::kFree) continue;
    snapshot().graph->discount_row(node);
    if (node < slots().extent()) free_.push_back(node);
  }
}

std::size_t State::store(std::span<const Node> nodes, std::span<float> rows) const {
  const Space& space = snapshot().space;
  const auto set_all = [&](VectorStore& vectors) {
    for (std::size_t i = 0; i < nodes.size(); ++i) vectors.set(nodes[i], &rows[i * space.dim]);
  };
  for_each_other(other_vectors_, space.vectors, set_all);
  if (space.vectors) {
    set_all(*space.vectors);
    // The codes are of the vectors as their storage has rounded them.
    for (std::size_t i = 0; i < nodes.size(); ++i) space.read(nodes[i], &rows[i * space.dim]);
  }
  for_each_other(other_codes_, space.codes, [&](const Codes& codes) { codes.set(nodes, rows); });
  return space.codes ? space.codes->set(nodes, rows) : 0;
}

void State::free_slots(std::vector<Node> nodes) {
  constexpr WorkUnits kPublishCost = 2000;
  charge(kPublishCost);
  for (const Node node : nodes) {
    slots().set_presence(node, Presence::kFree);
    snapshot().graph->discount_row(node);
  }
  publisher_.publish(snapshot(), std::move(nodes));
}

void State::ensure_tree() {
  if (!tree_is_known_) connect(snapshot());
  tree_is_known_ = true;
}

}  // namespace vecmend
