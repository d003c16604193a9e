#pragma once

#include <cstddef>
#include <functional>
#include <vector>

#include "repair/hardness.h"

namespace vecmend {

/// An edge between two ranks, and the Escape Hardness between them without it.
struct PlannedEdge {
  std::size_t from;
  std::size_t to;
  int hardness;
};

struct EdgePlan {
  std::vector<PlannedEdge> edges;
  /// The ordered pairs of targets whose hardness was above the limit.
  std::size_t hard_pairs = 0;
};

using RankDistance = std::function<float(std::size_t, std::size_t)>;

/// NGFix: the short edges that bring the Escape Hardness between any two of the first `targets`
/// ranks down to `limit`, which is at least `targets`. There are at most 2 (targets - 1) of them.
EdgePlan plan_ngfix(const RankedSubgraph& neighbourhood, std::size_t targets, std::size_t limit,
                    const RankDistance& distance);

}  // namespace vecmend
