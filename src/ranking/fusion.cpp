#include "ranking/fusion.h"

#include <algorithm>
#include <cmath>
#include <iterator>

namespace vecmend {
namespace {

constexpr std::size_t kScaleDepth = 100;

/// A smooth max(x, 0). A rare name's record may lie anywhere, and must lose little by that; yet
/// records that share no word with the query must still come in the order of their distance.
double soft_floor(double x) {
  const double root = std::sqrt(x * x + 0.5);
  return x > 0 ? x + root : 0.5 / (root - x);
}

std::function<double(double)> scale_of_nearness(std::span<const Scored> hits) {
  const double best = hits.empty() ? 0 : hits.front().score;
  const double last = hits.empty() ? 0 : hits.back().score;
  return [best, spread = best > last ? best - last : 1, top = soft_floor(1)](double score) {
    return soft_floor(1 - (best - score) / spread) / top;
  };
}

std::function<double(double)> scale_of_words(std::span<const Scored> hits) {
  return [best = hits.empty() ? 1 : hits.front().score](double score) { return score / best; };
}

}  // namespace

std::vector<Scored> Fusion::best(std::size_t k, const Bitmap* admitted) {
  auto& [vectors, words] = parts_;
  for (std::size_t depth = kScaleDepth;; depth = std::max(4 * depth, 2 * k)) {
    // The words set no scale by their depth, so they need less. That does not change the answer.
    vectors.depth = depth;
    words.depth = 2 * depth / 5;
    for (Part& part : parts_) part.hits = part.retriever.best(part.depth, admitted);
    if (!vectors.scale) {
      vectors.scale = scale_of_nearness(vectors.hits);
      words.scale = scale_of_words(words.hits);
    }
    double most_of_unseen = 0;
    for (const Part& part : parts_) {
      if (part.hits.size() == part.depth)
        most_of_unseen += part.weight * part.scale(part.hits.back().score);
    }
    std::vector<Scored> hits = candidates();
    const std::size_t count = hits.size();
    keep_best(hits, k);
    const bool is_done =
        vectors.hits.size() < depth || (count >= k && hits.back().score >= most_of_unseen);
    note(stages_, {"fusion", count,
                   is_done ? "no other record could score more" : "it needed more candidates"});
    if (is_done) return hits;
  }
}

std::vector<Scored> Fusion::candidates() {
  std::vector<Row> rows;
  for (Part& part : parts_) {
    std::ranges::sort(part.hits, {}, &Scored::row);
    std::ranges::transform(part.hits, std::back_inserter(rows), &Scored::row);
  }
  std::ranges::sort(rows);
  rows.erase(std::unique(rows.begin(), rows.end()), rows.end());

  std::vector<Scored> all(rows.size());
  for (const Part& part : parts_) {
    std::vector<Row> lacking;
    std::ranges::copy_if(rows, std::back_inserter(lacking), [&part](Row row) {
      return !std::ranges::binary_search(part.hits, row, {}, &Scored::row);
    });
    const std::vector<double> scores = part.retriever.scores(lacking);
    auto known = part.hits.begin();
    auto asked = scores.begin();
    for (std::size_t i = 0; i < rows.size(); ++i) {
      const bool is_known = known != part.hits.end() && known->row == rows[i];
      const double score = is_known ? (known++)->score : *asked++;
      all[i] = {rows[i], all[i].score + part.weight * part.scale(score)};
    }
  }
  return all;
}

}  // namespace vecmend
