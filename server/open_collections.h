#pragma once

#include <atomic>
#include <condition_variable>
#include <cstdint>
#include <functional>
#include <list>
#include <memory>
#include <mutex>
#include <string>
#include <unordered_map>
#include <vector>

#include "latencies.h"
#include "platform/scheduler.h"
#include "vecmend/collection.h"

namespace vecmend::server {

class OpenCollections;

/// A collection, from when it is opened until it is closed.
struct Opened {
  std::string id;
  /// No other opening has this number.
  std::uint64_t serial = 0;
  Latencies query_times{};

  // These belong to OpenCollections.
  std::unique_ptr<Collection> collection{};
  /// While it is being opened or closed, no lease is given.
  bool is_changing = true;
  std::size_t leases = 0;
  std::uint64_t uses = 0;
  std::size_t bytes = 0;
};

/// Points to a collection, or to none, and keeps it open.
class Lease {
 public:
  Lease() = default;

  explicit operator bool() const { return opened_ != nullptr; }
  Collection& operator*() const { return *opened_->collection; }
  Collection* operator->() const { return opened_->collection.get(); }
  [[nodiscard]] Opened& opened() const { return *opened_; }

  /// Call it after a write, so that others make way for what the collection has gained.
  void reweigh() const;

 private:
  friend class OpenCollections;

  struct Release {
    OpenCollections* owner;
    void operator()(Opened* opened) const;
  };

  Lease(OpenCollections& owner, Opened& opened) : opened_(&opened, {&owner}) { ++opened.leases; }

  std::unique_ptr<Opened, Release> opened_;
};

/// Keeps open as many collections as memory and descriptors allow, and closes the least recently
/// used. Any thread may call it.
///
/// A chore closes some before room runs out. If it falls behind, whoever needs the room makes it.
class OpenCollections {
 public:
  using BeforeClosing = std::function<void(const std::string& id, Collection&)>;

  /// `memory` is for the whole process. `before_closing` must not throw.
  OpenCollections(std::size_t memory, BeforeClosing before_closing);
  /// Closes them all. No lease may be left.
  ~OpenCollections();
  OpenCollections(const OpenCollections&) = delete;
  OpenCollections& operator=(const OpenCollections&) = delete;

  /// How many descriptors the collections may hold from now on.
  void allow_files(std::size_t count);

  /// Unless it is open, calls `open`, which may return null. One thread at a time does so for an
  /// id.
  Lease lease(const std::string& id, const std::function<std::unique_ptr<Collection>()>& open);

  /// Waits for its leases to end, and closes it with no call of `before_closing`.
  void discard(const std::string& id);

  /// Of those that are open, the ones that have been used most. This is not itself a use.
  std::vector<Lease> busiest(std::size_t count);

  /// Has the chore look at the process's memory, which learning and requests also change.
  void review() { closer_.wake(); }

  struct Figures {
    std::size_t open = 0;
    std::uint64_t openings = 0;
    std::size_t memory_budget = 0;
  };
  [[nodiscard]] Figures figures() const;

 private:
  friend class Lease;
  using Lock = std::unique_lock<std::mutex>;
  using Place = std::list<Opened>::iterator;

  /// Waits until it is neither being opened nor being closed. The end of the list, if it is closed.
  Place find(const std::string& id, Lock& lock);
  void release(Opened& opened);
  void weigh(Opened& opened);
  void measure();
  [[nodiscard]] bool exceeds(double share) const;
  bool close_one_beyond(double share);
  void make_room();
  void close(Place place, Lock& lock, bool is_kept);

  const std::size_t memory_;
  const BeforeClosing before_closing_;

  std::mutex measuring_;
  Chore::Clock::time_point next_measure_;  // `measuring_` guards it

  mutable std::mutex mutex_;
  std::condition_variable changed_;
  std::list<Opened> by_use_;  // the least recent first
  std::unordered_map<std::string, Place> by_id_;
  std::size_t most_open_;
  std::uint64_t openings_ = 0;
  // These two leave out the collections that are being closed.
  std::size_t count_ = 0;
  std::size_t bytes_ = 0;
  std::size_t closing_bytes_ = 0;
  /// What the process was last seen to hold, beyond what its collections own up to.
  std::size_t other_bytes_ = 0;

  Chore closer_;
};

}  // namespace vecmend::server
