#include "ranking/grouping.h"

#include <algorithm>
#include <optional>
#include <unordered_map>

namespace vecmend {

std::vector<Group> best_groups(Ranker& ranker, const Partition& partition, std::size_t k,
                               std::size_t per_group, const Bitmap* admitted, Stages stages) {
  // Beyond this many rows a group, its own search is cheaper than a deeper one for all.
  constexpr std::size_t kMostSharedRows = 8;
  std::vector<Group> groups;
  std::unordered_map<std::string, std::size_t> places;
  std::optional<Bitmap> rest;
  std::size_t seen = 0;
  for (bool is_exhausted = false; groups.size() < k && !is_exhausted;) {
    const std::size_t depth = 4 * k * std::min(per_group, kMostSharedRows);
    const std::vector<Scored> hits = ranker.best(depth, rest ? &*rest : admitted);
    const std::size_t first_new = groups.size();
    for (const Scored& hit : hits) {
      const std::size_t place =
          places.try_emplace(partition.key_of(hit.row), places.size()).first->second;
      if (place == groups.size() && place < k) groups.emplace_back();
      if (place < groups.size() && groups[place].size() < per_group) groups[place].push_back(hit);
    }
    seen += hits.size();
    is_exhausted = hits.size() < depth;
    const bool goes_on = groups.size() < k && !is_exhausted;
    if (goes_on && !rest) rest = admitted != nullptr ? admitted->copy() : partition.all();
    for (Group& group : std::span(groups).subspan(first_new)) {
      const bool is_short = group.size() < per_group && !is_exhausted;
      if (!is_short && !goes_on) continue;
      Bitmap members = partition.group_of(group.front().row);
      if (admitted != nullptr) members &= *admitted;
      if (is_short && members.size() > group.size()) group = ranker.best(per_group, &members);
      if (rest) *rest -= members;
    }
  }
  // A narrower search may have found a better row than an approximate one did.
  std::ranges::sort(groups, is_better, [](const Group& group) { return group.front(); });
  note(stages,
       {"grouping", seen, groups.size() == k ? "it had k groups" : "there are no more groups"});
  return groups;
}

}  // namespace vecmend
