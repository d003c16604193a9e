#pragma once

#include <cstddef>
#include <cstdint>
#include <filesystem>
#include <map>

#include "platform/file.h"
#include "platform/fork_safe_mutex.h"

namespace vecmend {

/// Saves run side by side, so a slow one could put an older index in the place of a newer one whose
/// save has already returned. This prevents it.
class SaveOrder {
 public:
  /// One save. Tickets must be taken in the order in which the saves see the index.
  class Ticket {
   public:
    explicit Ticket(SaveOrder& order);
    ~Ticket();
    Ticket(const Ticket&) = delete;
    Ticket& operator=(const Ticket&) = delete;

    /// Commits the file, unless a later save has put its own there already.
    void commit(ReplacingFile& file) const;

   private:
    SaveOrder& order_;
    std::uint64_t number_;
  };

 private:
  ForkSafeMutex mutex_;
  std::uint64_t issued_ = 0;
  std::size_t open_ = 0;
  /// Held across a rename, which writers must not have to wait for.
  ForkSafeMutex committing_{ForkSafeMutex::Level::kOuter};
  /// The last ticket that was committed to each file, while any is open. `mutex_` guards it.
  std::map<std::filesystem::path, std::uint64_t> latest_;
};

}  // namespace vecmend
