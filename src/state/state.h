#pragma once

#include <cstddef>
#include <memory>
#include <span>
#include <vector>

#include "platform/slice.h"
#include "state/contents.h"
#include "state/publisher.h"
#include "support/random.h"

namespace vecmend {

/// An index as its one writer sees it: the contents, the free slots, and the way to its readers.
/// Only pin() may be called from other threads.
class State {
 public:
  explicit State(Contents contents);

  [[nodiscard]] const Contents& contents() const { return contents_; }
  /// The reference stays good, and always means the latest one.
  [[nodiscard]] const Snapshot& snapshot() const { return contents_.snapshot; }
  [[nodiscard]] Slots& slots() const { return *contents_.snapshot.slots; }
  [[nodiscard]] const IndexOptions& options() const { return contents_.options; }
  [[nodiscard]] bool tuned() const { return options().profile == Profile::kTuned; }
  UpkeepCounters& counters() { return contents_.counters; }
  QueryLog& log() { return contents_.log; }

  void set_log_capacity(std::size_t capacity);
  void set_hnswlib_settings(const hnswlib::Settings& settings) { contents_.hnswlib = settings; }

  /// The next of the streams that the index's seed gives.
  Random next_random();

  [[nodiscard]] std::shared_ptr<const Snapshot> pin() const { return publisher_.pin(); }
  void publish(Snapshot next);
  /// For a snapshot whose slots have new numbers, and no gaps.
  void publish_renumbered(Snapshot next);

  /// Call it before each write. On disk it may throw IoError or FormatError.
  void prepare_to_write();

  /// Slots for new vectors. Whichever of them are not occupied must be handed back.
  std::vector<Node> take_slots(std::size_t count);
  void hand_back_unoccupied(std::span<const Node> nodes) noexcept;
  /// Puts a row, as the index stores it, in each slot that was taken. Several threads may do this
  /// at once. Returns how many of them the codes suit badly.
  std::size_t store(std::span<const Node> nodes, std::span<float> rows) const;
  /// For nodes that no edge or chain leads to. They are reused once earlier searches have ended.
  void free_slots(std::vector<Node> nodes);

  /// From now on store() writes these too, for as long as they live and the arrays stay.
  void keep_current(const std::shared_ptr<Codes>& codes);
  void keep_current(const std::shared_ptr<VectorStore>& vectors);

  /// Parents are not always saved, and work that is cut short may lose them. This finds them again.
  void ensure_tree();
  [[nodiscard]] bool tree_is_known() const { return tree_is_known_; }
  void set_tree_known(bool known) { tree_is_known_ = known; }

 private:
  void make_room(std::size_t count);

  Contents contents_;
  Publisher publisher_;
  /// Slots below the extent that nobody can reach.
  std::vector<Node> free_;
  bool tree_is_known_ = false;

  // Arrays that share the graph but are not in the snapshot: those that are still being made, and
  // what searches under way are still reading. A new node must be in them before it is linked.
  std::vector<std::weak_ptr<Codes>> other_codes_;
  std::vector<std::weak_ptr<VectorStore>> other_vectors_;
};

/// Appends to `nodes` the slots, of those there are now, for which `wanted(node)` holds.
template <class Wanted>
Job select_slots(Slice& slice, const Snapshot& snapshot, std::vector<Node>& nodes, Wanted wanted) {
  nodes.reserve(snapshot.slots->extent());
  return slice.in_order(snapshot.slots->extent(), [&nodes, wanted](std::size_t node) {
    if (wanted(static_cast<Node>(node))) nodes.push_back(static_cast<Node>(node));
  });
}

}  // namespace vecmend
