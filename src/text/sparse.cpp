#include "text/sparse.h"

#include <bit>
#include <utility>

#include "text/bm25.h"
#include "text/max_score.h"

namespace vecmend {
namespace {

std::string term_of(std::uint32_t index) {
  std::string term;
  append_varint(term, index);
  return term;
}

// A posting holds a float with its sign moved to the lowest bit, so that a larger number is a
// larger size.
std::uint32_t posting_value(float value) {
  return std::rotl(std::bit_cast<std::uint32_t>(value), 1);
}

struct SparseImpact {
  float operator()(std::uint32_t value, std::uint32_t /*length*/) const {
    return std::bit_cast<float>(std::rotr(value, 1));
  }
};

}  // namespace

void put_sparse(InvertedIndex& index, Row row, InvertedIndex::Stamp stamp,
                const SparseVector& vector) {
  std::vector<InvertedIndex::Posting> postings;
  for (std::size_t i = 0; i < vector.indices.size(); ++i)
    postings.push_back({index.intern(term_of(vector.indices[i])), posting_value(vector.values[i])});
  index.put(row, stamp, postings, 0);
}

std::unique_ptr<Retriever> rank_by_sparse(const InvertedIndex& index, const SparseVector& query,
                                          std::optional<std::size_t> idf_among) {
  std::vector<QueryTerm> terms;
  for (std::size_t i = 0; i < query.indices.size(); ++i) {
    if (const PostingList* list = index.find(term_of(query.indices[i]))) {
      const double scale = idf_among ? inverse_frequency(index.frequency(*list), *idf_among) : 1;
      terms.push_back({list, static_cast<float>(scale * query.values[i])});
    }
  }
  return std::make_unique<MaxScore<SparseImpact>>(index, std::move(terms), SparseImpact(), nullptr);
}

}  // namespace vecmend
