#include "search/batch.h"

#include <algorithm>
#include <limits>
#include <vector>

#include "storage/arithmetic.h"

namespace vecmend {

void Batch::read(std::size_t row, std::span<float> query) const {
  read_for(snapshot_.space.metric, queries_, row, query);
}

std::span<const Id> Batch::excluded_from(std::size_t row) const {
  const auto& [ids, offsets] = options_.exclude;
  return offsets.empty() ? std::span<const Id>()
                         : ids.subspan(offsets[row], offsets[row + 1] - offsets[row]);
}

void Batch::write(std::size_t row, std::span<const Hit> hits) const {
  const std::size_t k = options_.k;
  for (std::size_t i = 0; i < k; ++i) {
    const bool found = i < hits.size();
    answers_.ids[row * k + i] = found ? snapshot_.slots->id(hits[i].node) : kNoId;
    answers_.distances[row * k + i] = found ? to_distance(snapshot_.space.metric, hits[i].cost)
                                            : std::numeric_limits<float>::infinity();
  }
}

bool Batch::write_with_copies(std::size_t row, const Admission& admission,
                              std::span<const Hit> hits) const {
  const std::size_t k = options_.k;
  const Metric metric = snapshot_.space.metric;
  const Slots& slots = *snapshot_.slots;
  Id* ids = &answers_.ids[row * k];
  float* distances = &answers_.distances[row * k];
  if (hits.size() >= k && admission.admits_all() &&
      slots.read_lone_ids({ids, k}, [hits](std::size_t i) { return hits[i].node; })) {
    for (std::size_t i = 0; i < k; ++i) distances[i] = to_distance(metric, hits[i].cost);
    return true;
  }
  std::size_t count = 0;
  for (const Hit& hit : hits) {
    for (Node node = hit.node; node != kNoNode && count < k; node = slots.next_copy(node)) {
      if (!admission.admits(node)) continue;
      ids[count] = slots.id(node);
      distances[count++] = to_distance(metric, hit.cost);
    }
  }
  return count == k;
}

bool Batch::repeats_an_id(std::size_t row) const {
  std::vector<Id> ids(answers_.ids_of(row).begin(), answers_.ids_of(row).end());
  std::erase(ids, kNoId);
  std::ranges::sort(ids);
  return std::ranges::adjacent_find(ids) != ids.end();
}

}  // namespace vecmend
