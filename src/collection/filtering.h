#pragma once

#include <vector>

#include "collection/view.h"

namespace vecmend {

/// The records that a selector admits. Each segment has a plan of its own, in which the narrowest
/// clause comes first and the others test only what it admits. `stages`, if given, gets what it
/// did.
RecordSet select(const View& view, const Selector& selector,
                 std::vector<SearchStage>* stages = nullptr);

/// The records that a selector admits, which are followed from one view to a later one at the cost
/// of what was written between them. It holds no view.
class StandingSelection {
 public:
  explicit StandingSelection(const Selector& selector) : selector_(selector) {}

  /// Returns whether the view had anything new.
  bool catch_up(const View& view);

  /// The oldest of them, in the view that it has caught up with.
  [[nodiscard]] std::vector<Entry> list(const View& view, std::size_t limit) const;

 private:
  const Selector& selector_;
  std::optional<Serial> serial_;
  /// It may still have rows that have gone.
  Bitmap rows_;
};

/// A hash, which differs between selectors that do.
std::uint64_t fingerprint(const Selector& selector);

}  // namespace vecmend
