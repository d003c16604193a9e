#pragma once

#include <memory>
#include <optional>

#include "ranking/ranker.h"
#include "text/inverted_index.h"
#include "vecmend/sparse.h"

namespace vecmend {

/// Gives a row this vector. Each index is a term, and its value is that of the posting.
void put_sparse(InvertedIndex& index, Row row, InvertedIndex::Stamp stamp,
                const SparseVector& vector);

/// Ranks by the dot product. With `idf_among`, each value of the query is first multiplied by its
/// inverse frequency among so many records. The index must not change while the result lives.
std::unique_ptr<Retriever> rank_by_sparse(const InvertedIndex& index, const SparseVector& query,
                                          std::optional<std::size_t> idf_among);

}  // namespace vecmend
