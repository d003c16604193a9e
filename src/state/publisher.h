#pragma once

#include <atomic>
#include <deque>
#include <memory>
#include <vector>

#include "graph/snapshot.h"
#include "platform/fork_safe_mutex.h"

namespace vecmend {

/// Hands snapshots to readers, and tells the writer when a freed slot is out of every reader's
/// sight. Neither side ever waits for more than the copy of a pointer.
class Publisher {
 public:
  /// Any thread. The snapshot's arrays stay valid, and its slots unreused, while the pointer lives.
  [[nodiscard]] std::shared_ptr<const Snapshot> pin() const;

  /// The writer only. `freed` are slots that no search starting from now can reach.
  void publish(const Snapshot& snapshot, std::vector<Node> freed = {});

  /// The writer only. Moves to `free` the slots that no search under way can reach either.
  void reclaim(std::vector<Node>& free);

  /// The writer only, once the slots have been renumbered.
  void forget_freed();

 private:
  struct Edition {
    /// Set once the snapshot has been replaced and its last reader has gone.
    std::shared_ptr<std::atomic<bool>> released;
    std::vector<Node> freed;
  };

  mutable ForkSafeMutex mutex_;
  std::shared_ptr<const Snapshot> current_;
  std::deque<Edition> editions_;  // oldest first; the last is the current one
};

}  // namespace vecmend
