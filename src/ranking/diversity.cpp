#include "ranking/diversity.h"

#include <algorithm>
#include <limits>

namespace vecmend {

std::vector<std::size_t> pick_diverse(
    std::span<const double> relevance,
    const std::function<double(std::size_t, std::size_t)>& likeness, std::size_t k,
    double diversity, Stages stages) {
  struct Candidate {
    std::size_t place;
    double likeness = std::numeric_limits<double>::lowest();
    /// How many of the picks it has been compared with.
    std::size_t compared = 0;
  };
  std::vector<std::size_t> picks;
  std::vector<Candidate> pool;
  std::size_t admitted = 0;
  while (picks.size() < std::min(k, relevance.size())) {
    while (admitted < std::min(diverse_pool(picks.size() + 1), relevance.size()))
      pool.push_back({admitted++});
    for (Candidate& candidate : pool) {
      for (; candidate.compared < picks.size(); ++candidate.compared) {
        candidate.likeness =
            std::max(candidate.likeness, likeness(candidate.place, picks[candidate.compared]));
      }
    }
    const auto margin = [&](const Candidate& candidate) {
      return (1 - diversity) * relevance[candidate.place] - diversity * candidate.likeness;
    };
    const auto pick = picks.empty() ? pool.begin() : std::ranges::max_element(pool, {}, margin);
    picks.push_back(pick->place);
    pool.erase(pick);
  }
  note(stages, {"diversity", admitted, picks.size() == k ? "it had k picks" : "none was left"});
  return picks;
}

}  // namespace vecmend
