#pragma once

#include <chrono>
#include <functional>
#include <map>
#include <mutex>
#include <string>

#include "catalog.h"
#include "open_collections.h"

namespace vecmend::server {

/// Sees to it that deleted records leave the files. Any thread may call it.
///
/// Erasing rewrites a collection, so one erasure serves all the deletions of a while. The debt is
/// in the catalog before the first of them, and so outlives a kill.
class Eraser {
 public:
  /// It gives an empty lease if there is no longer such a collection.
  using Open = std::function<Lease(const std::string& id)>;

  Eraser(Catalog& catalog, std::chrono::seconds longest_wait, Open open);

  /// Begins on the debts that an earlier server left.
  void start() { chore_.wake(); }
  /// Settles every debt, for a clean stop.
  void finish();

  /// As Collection::remove.
  std::size_t remove(const Lease& collection, const Selector& selector, std::size_t limit);

  /// Erases it now, if that is owed. A failure is logged, and tried again later.
  void settle(const std::string& id, Collection& collection) noexcept;

  /// How many collections await erasure.
  [[nodiscard]] std::size_t backlog() const;

 private:
  using Clock = Chore::Clock;

  struct Owed {
    Clock::time_point due{};
    /// Deletions that have begun, and those of them that have ended.
    std::uint64_t begun = 0;
    std::uint64_t ended = 0;
  };

  std::optional<Chore::Delay> step();
  void open_and_settle(const std::string& id) noexcept;
  void forget(const std::string& id);
  void postpone(const std::string& id, const std::exception& failure);
  [[nodiscard]] Clock::time_point due_for(const Collection& collection) const;

  Catalog& catalog_;
  const std::chrono::seconds longest_wait_;
  const Open open_;
  mutable std::mutex mutex_;
  std::map<std::string, Owed> owed_;  // by id
  Chore chore_{Chore::Lane::kSaving, [this] { return step(); }};
};

}  // namespace vecmend::server
