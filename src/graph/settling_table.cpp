#include "graph/settling_table.h"

#include <algorithm>

#include "graph/effort.h"

namespace vecmend {
namespace {

/// Fewer give too coarse a share, and more make every walk longer.
constexpr std::size_t kLeastWatched = Effort::kKeptOnApproach;
/// Past the largest k that was measured, the share that may be missed is cut by this factor.
constexpr double kLargeKCaution = 1.5;
/// A few hundred trials cannot show a recall nearer to one than this.
constexpr double kFinestMiss = 0.005;
/// An index this many times larger than it was, as during a large add, may be another kind of
/// index.
constexpr std::size_t kMostGrowthFactor = 3;

}  // namespace

std::size_t SettlingTable::watched_for(std::size_t k) {
  return std::max(kLeastWatched, candidates_for(k));
}

std::optional<SettlingRule> SettlingTable::rule_for(std::size_t k, double recall,
                                                    std::size_t size_now) const {
  if (1 - recall < kFinestMiss / 2 || size_now / kMostGrowthFactor > index_size)
    return std::nullopt;
  const double miss =
      std::max(kFinestMiss, (1 - recall) / (k > kSizes.back() ? kLargeKCaution : 1));
  std::optional<SettlingRule> rule;
  for (std::size_t i = 0; i < kSizes.size(); ++i) {
    // A k between the two must satisfy both.
    if (i == 0 ? k >= kSizes[1] : k <= kSizes[0]) continue;
    const auto enough = std::ranges::lower_bound(rules[i], 1 - miss, {}, &SettlingRule::recall);
    if (enough == rules[i].end()) return std::nullopt;
    rule = !rule ? *enough
                 : SettlingRule{std::min(rule->late_share, enough->late_share),
                                std::min(rule->remoteness, enough->remoteness),
                                std::max(rule->remote_length, enough->remote_length)};
  }
  return rule;
}

}  // namespace vecmend
