#pragma once

#include <string>
#include <vector>

#include "ranking/ranker.h"

namespace vecmend {

/// A division of the records into groups.
class Partition {
 public:
  virtual ~Partition() = default;

  /// Equal for the rows of one group, and for no others.
  [[nodiscard]] virtual std::string key_of(Row row) const = 0;
  /// Every row of this one's group.
  [[nodiscard]] virtual Bitmap group_of(Row row) const = 0;
  [[nodiscard]] virtual Bitmap all() const = 0;
};

/// The best hits of one group, best first. It is never empty.
using Group = std::vector<Scored>;

/// The k groups whose best rows rank highest, each with up to `per_group` of its admitted rows.
///
/// It asks the ranker for a few times what it needs. If that shows too few groups, it asks again
/// without those, so a group may be of any size. A group that is still short gets a search of its
/// own.
std::vector<Group> best_groups(Ranker& ranker, const Partition& partition, std::size_t k,
                               std::size_t per_group, const Bitmap* admitted,
                               Stages stages = nullptr);

}  // namespace vecmend
