#include <vector>

#include "search/search.h"
#include "storage/arithmetic.h"
#include "storage/brute_force.h"
#include "support/text.h"
#include "vecmend/index.h"

namespace vecmend {

Neighbours exact_search(VectorsView vectors, VectorsView queries, std::size_t k, Metric metric,
                        const WorkOptions& work) {
  const std::size_t dim = vectors.rows() > 0 ? vectors.dim() : queries.dim();
  if (queries.rows() > 0 && (dim == 0 || dim > kMaxDim)) {
    throw InvalidArgument(text("the dimension must be from 1 to ", kMaxDim, ", not ", dim));
  }
  if (queries.rows() > 0 && queries.dim() != dim) {
    throw InvalidArgument(
        text("queries: row 0 has ", queries.dim(), " values, but the vectors have ", dim));
  }
  vectors.check(dim, "vectors");
  queries.check(dim, "queries");
  Neighbours answers = padded_answers(queries.rows(), k);
  if (queries.rows() == 0) return answers;
  answers.distance_count = std::uint64_t{queries.rows()} * vectors.rows();

  const auto reader = [metric](VectorsView view) {
    return
        [metric, view](std::size_t row, std::span<float> out) { read_for(metric, view, row, out); };
  };
  const auto nearest = brute_force(metric, dim, queries.rows(), reader(queries), vectors.rows(),
                                   reader(vectors), k, work, "searching exactly");
  for (std::size_t row = 0; row < queries.rows(); ++row) {
    std::size_t place = row * k;
    for (const RankedRow& found : nearest[row]) {
      answers.ids[place] = static_cast<Id>(found.row);
      answers.distances[place++] = to_distance(metric, found.cost);
    }
  }
  return answers;
}

}  // namespace vecmend
