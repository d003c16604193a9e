#pragma once

#include <vector>

#include "collection/view.h"
#include "ranking/ranker.h"

namespace vecmend {

/// Ranks a view's records by their vectors, at a recall. A score is minus the distance.
class NearnessRanker final : public Retriever {
 public:
  /// `query` has one row, which must outlive this.
  NearnessRanker(const View& view, VectorsView query, double recall, Stages stages)
      : view_(view), query_(query), recall_(recall), stages_(stages) {}

  std::vector<Scored> best(std::size_t k, const Bitmap* admitted) override;
  std::vector<double> scores(std::span<const Row> rows) override;

 private:
  const View& view_;
  VectorsView query_;
  double recall_;
  Stages stages_;
};

/// What a ranker takes for these records of the view.
inline const Bitmap* rows_unless_all(const View& view, const RecordSet& admitted) {
  return admitted.size() < view.catalog.size() ? &admitted.rows() : nullptr;
}

}  // namespace vecmend
