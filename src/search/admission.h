#pragma once

#include <bit>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <vector>

#include "search/selection.h"

namespace vecmend {

/// The ids that one query leaves out, in a table with open addressing.
class ExcludedIds {
 public:
  void assign(std::span<const Id> ids) {
    // So sparse a table seldom has a second place looked at.
    constexpr std::size_t kPlacesPerId = 4;
    size_ = 0;
    if (ids.empty()) return;
    table_.assign(std::bit_ceil(kPlacesPerId * ids.size()), kNoId);
    shift_ = std::countl_zero(std::uint64_t{table_.size()}) + 1;
    for (const Id id : ids) {
      Id& place = table_[place_of(id)];
      size_ += place != id ? 1 : 0;
      place = id;
    }
  }

  [[nodiscard]] std::size_t size() const { return size_; }
  [[nodiscard]] bool contains(Id id) const { return size_ > 0 && table_[place_of(id)] == id; }

 private:
  [[nodiscard]] std::size_t place_of(Id id) const {
    constexpr std::uint64_t kGoldenRatio = 0x9e3779b97f4a7c15;
    std::size_t place = static_cast<std::uint64_t>(id) * kGoldenRatio >> shift_;
    while (table_[place] != id && table_[place] != kNoId) place = (place + 1) & (table_.size() - 1);
    return place;
  }

  std::vector<Id> table_;
  std::size_t size_ = 0;
  int shift_ = 0;
};

/// The slots that one query may return: those of its batch's selection, less its exclusions.
struct Admission {
  const Slots& slots;
  const Selection& selection;
  const ExcludedIds& excluded;

  [[nodiscard]] bool admits_all() const { return selection.admits_all() && excluded.size() == 0; }
  [[nodiscard]] bool excludes(Node node) const {
    return excluded.size() > 0 && excluded.contains(slots.id(node));
  }
  [[nodiscard]] bool admits(Node node) const { return selection.admits(node) && !excludes(node); }

  /// Whether a node of the graph, or any of its copies, is admitted.
  bool operator()(Node owner) const {
    return slots.any_copy(owner, [this](Node node) { return admits(node); });
  }
};

}  // namespace vecmend
