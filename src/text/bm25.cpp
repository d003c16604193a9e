#include "text/bm25.h"

#include <cmath>
#include <unordered_map>
#include <utility>

#include "text/max_score.h"

namespace vecmend {
namespace {

class Bm25Impact {
 public:
  explicit Bm25Impact(double mean_length)
      : per_word_(mean_length > 0 ? static_cast<float>(kK1 * kB / mean_length) : 0) {}

  float operator()(std::uint32_t count, std::uint32_t length) const {
    const auto times = static_cast<float>(count);
    return times / (times + kK1 * (1 - kB) + per_word_ * static_cast<float>(length));
  }

 private:
  /// How slowly the repeats of a term stop counting, and how much a document's length counts.
  static constexpr float kK1 = 1.5F;
  static constexpr float kB = 0.75F;

  float per_word_;
};

}  // namespace

void put_text(InvertedIndex& index, Analyzer& analyzer, Row row, InvertedIndex::Stamp stamp,
              std::string_view document) {
  std::vector<InvertedIndex::Posting> postings;
  const std::uint32_t length = analyzer.for_each_term(document, [&](std::string_view term) {
    postings.push_back({index.intern(term), 1});
  });
  index.put(row, stamp, postings, length);
}

double inverse_frequency(std::size_t having, std::size_t all) {
  return std::log1p((static_cast<double>(all - having) + 0.5) /
                    (static_cast<double>(having) + 0.5));
}

std::unique_ptr<Retriever> rank_by_text(const InvertedIndex& index, Analyzer& analyzer,
                                        std::string_view query, Stages stages) {
  std::unordered_map<const PostingList*, double> repeats;
  analyzer.for_each_term(query, [&](std::string_view term) {
    if (const PostingList* list = index.find(term)) ++repeats[list];
  });
  std::vector<QueryTerm> terms;
  terms.reserve(repeats.size());
  for (const auto& [list, times] : repeats) {
    const double rarity = inverse_frequency(index.frequency(*list), index.size());
    terms.push_back({list, static_cast<float>(times * rarity)});
  }
  return std::make_unique<MaxScore<Bm25Impact>>(index, std::move(terms),
                                                Bm25Impact(index.mean_length()), stages);
}

}  // namespace vecmend
