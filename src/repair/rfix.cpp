#include "repair/rfix.h"

#include <algorithm>
#include <utility>

namespace vecmend {

std::vector<std::size_t> plan_rfix(std::size_t closer, std::size_t most,
                                   const RankDistance& distance) {
  std::vector<std::pair<float, std::size_t>> by_length;
  by_length.reserve(closer);
  for (std::size_t point = 0; point < closer; ++point) {
    by_length.emplace_back(distance(closer, point), point);
  }
  std::ranges::sort(by_length);
  std::vector<std::size_t> chosen;
  for (const auto& edge : by_length) {
    if (chosen.size() == most) break;
    const auto covers = [&](std::size_t other) {
      return distance(other, edge.second) <= edge.first;
    };
    if (std::ranges::none_of(chosen, covers)) chosen.push_back(edge.second);
  }
  return chosen;
}

}  // namespace vecmend
