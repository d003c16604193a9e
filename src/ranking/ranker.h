#pragma once

#include <algorithm>
#include <cstddef>
#include <span>
#include <vector>

#include "support/bitmap.h"
#include "vecmend/reports.h"

namespace vecmend {

struct Scored {
  Row row = 0;
  /// Higher is better.
  double score = 0;

  bool operator==(const Scored&) const = default;
};

/// The order of every ranking. Ties go to the lower row, so that pages of one ranking agree.
inline constexpr auto is_better = [](const Scored& a, const Scored& b) {
  return a.score != b.score ? a.score > b.score : a.row < b.row;
};

inline void keep_best(std::vector<Scored>& hits, std::size_t k) {
  const auto last = hits.begin() + static_cast<std::ptrdiff_t>(std::min(k, hits.size()));
  std::partial_sort(hits.begin(), last, hits.end(), is_better);
  hits.erase(last, hits.end());
}

/// Where the stages of a search are noted. It is null unless the search is being explained.
using Stages = std::vector<SearchStage>*;

inline void note(Stages stages, const SearchStage& stage) {
  if (stages != nullptr) stages->push_back(stage);
}

/// One query's order of the records. A record's score does not depend on which others are admitted,
/// so the answers of several calls can be compared.
class Ranker {
 public:
  virtual ~Ranker() = default;

  /// The best k rows of `admitted`, or of all if that is null, best first. There are fewer only if
  /// no others are ranked at all. k is at least 1.
  virtual std::vector<Scored> best(std::size_t k, const Bitmap* admitted) = 0;
};

/// A ranker that can also say what any row scores, which is what fusion needs of its parts.
class Retriever : public Ranker {
 public:
  virtual std::vector<double> scores(std::span<const Row> rows) = 0;
};

}  // namespace vecmend
