#pragma once

#include <cstddef>
#include <mutex>
#include <optional>
#include <string>
#include <unordered_map>

#include "support/bitmap.h"

namespace vecmend {

/// What the latest filters admit of one segment. Since that never changes, no write clears it.
class FilterCache {
 public:
  struct Admitted {
    SharedBitmap ordinals;
    SharedBitmap rows;
  };

  explicit FilterCache(std::size_t segment_size)
      : most_members_(kMembersPerRecord * segment_size) {}

  [[nodiscard]] std::optional<Admitted> find(const std::string& filter) const {
    const std::lock_guard lock(mutex_);
    const auto found = known_.find(filter);
    return found == known_.end() ? std::nullopt : std::optional(found->second);
  }

  void keep(const std::string& filter, const Admitted& admitted) {
    const std::size_t size = admitted.ordinals->size();
    const std::lock_guard lock(mutex_);
    if (known_.size() == kMostFilters || members_ + size > most_members_) {
      known_.clear();
      members_ = 0;
    }
    members_ += size;
    known_.emplace(filter, admitted);
  }

 private:
  static constexpr std::size_t kMostFilters = 128;
  /// A member takes at most four bytes.
  static constexpr std::size_t kMembersPerRecord = 8;

  mutable std::mutex mutex_;
  std::unordered_map<std::string, Admitted> known_;
  std::size_t members_ = 0;
  std::size_t most_members_;
};

}  // namespace vecmend
