#include "search/neighbours.h"

#include <algorithm>
#include <numeric>
#include <vector>

#include "search/search.h"
#include "vecmend/error.h"

namespace vecmend {

Neighbours search_for_stored(const Snapshot& snapshot, Profile profile, std::span<const Id> ids,
                             const SearchOptions& options, const WorkOptions& work) {
  // An index on disk is never read into memory whole.
  constexpr std::size_t kRowsAtOnce = 4096;
  if (!options.exclude.offsets.empty()) throw InvalidArgument("neighbours takes no exclusions");
  check_search(snapshot.space.dim, {}, options);
  snapshot.space.check_file();
  std::vector<Node> nodes;
  nodes.reserve(ids.size());
  for (const Id id : ids) {
    nodes.push_back(snapshot.slots->find_live(id));
    if (nodes.back() == kNoNode) throw_unknown_id(id);
  }
  Neighbours all = padded_answers(ids.size(), options.k);
  std::vector<std::size_t> offsets(kRowsAtOnce + 1);
  std::iota(offsets.begin(), offsets.end(), 0);
  SearchOptions without_self = options;
  for (std::size_t first = 0; first < ids.size(); first += kRowsAtOnce) {
    const std::size_t count = std::min(kRowsAtOnce, ids.size() - first);
    const std::vector<float> rows = snapshot.space.read(std::span(nodes).subspan(first, count));
    without_self.exclude = {ids.subspan(first, count), std::span(offsets).first(count + 1)};
    if (work.progress) work.progress("searching", first, ids.size());
    const Neighbours some = search_snapshot(snapshot, profile, {rows, snapshot.space.dim},
                                            without_self, {work.threads});
    std::ranges::copy(some.ids, &all.ids[first * options.k]);
    std::ranges::copy(some.distances, &all.distances[first * options.k]);
    all.distance_count += some.distance_count;
  }
  return all;
}

}  // namespace vecmend
