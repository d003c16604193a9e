#include "collection/nearness_ranker.h"

#include <algorithm>

#include "storage/arithmetic.h"

namespace vecmend {

std::vector<Scored> NearnessRanker::best(std::size_t k, const Bitmap* admitted) {
  const Nearness request{std::min(k, admitted != nullptr ? admitted->size() : view_.catalog.size()),
                         recall_, admitted};
  std::vector<Scored> hits;
  if (request.k == 0) return hits;
  if (stages_ != nullptr) view_.explain(query_, request, *stages_);
  const Neighbours found = view_.nearest(query_, request, {1});
  for (std::size_t i = 0; i < found.k && found.ids[i] != kNoId; ++i)
    hits.push_back({static_cast<Row>(found.ids[i]), -found.distances[i]});
  std::ranges::sort(hits, is_better);
  return hits;
}

std::vector<double> NearnessRanker::scores(std::span<const Row> rows) {
  if (rows.empty()) return {};
  const Metric metric = view_.settings.metric.value();
  std::vector<float> query(query_.dim());
  read_for(metric, query_, 0, query);
  const std::vector<float> vectors = view_.vectors(std::vector<Id>(rows.begin(), rows.end()));
  std::vector<double> all(rows.size());
  for (std::size_t i = 0; i < all.size(); ++i)
    all[i] = -to_distance(
        metric, exact_cost(metric, query.data(), &vectors[i * query.size()], query.size()));
  return all;
}

}  // namespace vecmend
