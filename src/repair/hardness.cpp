#include "repair/hardness.h"

#include <algorithm>
#include <bit>

namespace vecmend {

// Always entering the best-ranked node on the frontier finds every minimax path: the worst rank
// entered so far is then the lowest at which the current node can be reached at all.
std::vector<int> escape_hardness(const RankedSubgraph& neighbourhood, std::size_t source,
                                 std::size_t targets) {
  std::vector<int> hardness(targets, kUnreachable);
  const std::size_t words = neighbourhood.row(source).size();
  std::vector<std::uint64_t> found(words);
  std::vector<std::uint64_t> entered(words);
  found[source / 64] = std::uint64_t{1} << (source % 64);
  std::size_t worst = 0;
  for (std::size_t word = 0, missing = targets; word < words && missing > 0;) {
    const std::uint64_t frontier = found[word] & ~entered[word];
    if (frontier == 0) {
      ++word;
      continue;
    }
    const std::size_t node = 64 * word + static_cast<std::size_t>(std::countr_zero(frontier));
    entered[word] |= std::uint64_t{1} << (node % 64);
    worst = std::max(worst, node + 1);
    if (node < targets) {
      hardness[node] = static_cast<int>(worst);
      --missing;
    }
    const std::span<const std::uint64_t> edges = neighbourhood.row(node);
    for (std::size_t i = 0; i < words; ++i) found[i] |= edges[i];
    word = 0;
  }
  return hardness;
}

BitMatrix reachable_within(const RankedSubgraph& neighbourhood, std::size_t limit) {
  const std::size_t size = std::min(limit, neighbourhood.size());
  BitMatrix closure(size);
  for (std::size_t i = 0; i < size; ++i) {
    const std::span<std::uint64_t> row = closure.row(i);
    std::copy_n(neighbourhood.row(i).begin(), row.size(), row.begin());
    if (size % 64 != 0) row.back() &= (std::uint64_t{1} << (size % 64)) - 1;
    closure.set(i, i);
  }
  for (std::size_t via = 0; via < size; ++via) closure.join(via, via);
  return closure;
}

}  // namespace vecmend
