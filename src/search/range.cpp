#include "search/range.h"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <vector>

#include "search/search.h"
#include "vecmend/error.h"

namespace vecmend {
namespace {

/// Recall is calibrated at 10 and at 100, and a search costs much less than ten times the last.
constexpr std::size_t kFirstDepth = 10;
constexpr std::size_t kDepthGrowth = 10;
/// Bounds the memory of the answers that are held at once.
constexpr std::size_t kResultsAtOnce = std::size_t{1} << 22;
/// The tail of an answer has most of its misses, so one part in this many must lie outside.
constexpr std::size_t kOutsideRatio = 5;

struct Within {
  std::vector<Id> ids;
  std::vector<float> distances;
};

}  // namespace

NeighboursWithin search_range(const Snapshot& snapshot, Profile profile, VectorsView queries,
                              float radius, const RangeOptions& options, const WorkOptions& work) {
  if (std::isnan(radius)) throw InvalidArgument("radius must be a number, not NaN");
  const std::size_t dim = snapshot.space.dim;
  SearchOptions search{.k = kFirstDepth, .recall = options.recall, .filter = options.filter};
  check_search(dim, queries, search);
  std::vector<Within> found(queries.rows());
  std::vector<std::size_t> open(queries.rows());
  std::iota(open.begin(), open.end(), 0);
  for (; !open.empty(); search.k *= kDepthGrowth) {
    const bool is_all = search.k > snapshot.slots->live();
    if (is_all) search.k = snapshot.slots->live() + 1;
    const std::size_t step = std::max<std::size_t>(1, kResultsAtOnce / std::max(search.k, dim));
    std::vector<std::size_t> still_open;
    for (std::size_t first = 0; first < open.size(); first += step) {
      const std::size_t count = std::min(step, open.size() - first);
      std::vector<float> rows(count * dim);
      for (std::size_t i = 0; i < count; ++i) queries.read(open[first + i], {&rows[i * dim], dim});
      // The radius may take in only the nearest, which can be the hardest to find.
      const Neighbours answers = search_snapshot(snapshot, profile, {rows, dim}, search, work,
                                                 {.guards_first = search.k == kFirstDepth});
      for (std::size_t i = 0; i < count; ++i) {
        const std::span<const Id> ids = answers.ids_of(i);
        const std::span<const float> distances = answers.distances_of(i);
        std::size_t inside = 0;
        while (inside < search.k && ids[inside] != kNoId && distances[inside] <= radius) ++inside;
        if (!is_all && ids.back() != kNoId && (search.k - inside) * kOutsideRatio < search.k) {
          still_open.push_back(open[first + i]);
        } else {
          found[open[first + i]] = {{ids.data(), ids.data() + inside},
                                    {distances.data(), distances.data() + inside}};
        }
      }
    }
    open = std::move(still_open);
  }
  NeighboursWithin all{{0}, {}, {}};
  for (Within& own : found) {
    all.ids.insert(all.ids.end(), own.ids.begin(), own.ids.end());
    all.distances.insert(all.distances.end(), own.distances.begin(), own.distances.end());
    all.offsets.push_back(all.ids.size());
    own = {};
  }
  return all;
}

}  // namespace vecmend
