#pragma once

#include <cstddef>
#include <span>

#include "storage/node.h"

namespace vecmend {

/// One query's scan of inverted lists, which can be widened as often as is wanted. Each kind of
/// list has its own start(), and its own layout. An object is the working memory of one thread.
class ListScan {
 public:
  virtual ~ListScan() = default;

  /// Scans about this many entries in all, the likeliest first.
  virtual void widen(std::size_t entries) = 0;

  /// The nodes of the best `wanted` entries so far and of a few more, in no order. A node may come
  /// twice.
  virtual std::span<const Node> best(std::size_t wanted) = 0;

  /// How many vectors it has compared with the query.
  [[nodiscard]] std::size_t compared() const { return compared_; }

 protected:
  std::size_t compared_ = 0;
};

}  // namespace vecmend
