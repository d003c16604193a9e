#pragma once

#include "graph/snapshot.h"
#include "vecmend/options.h"

namespace vecmend {

/// Answers a batch of queries: prepare, walk or scan, rerank, map to ids. Checks its arguments.
Neighbours search_snapshot(const Snapshot& snapshot, Profile profile, VectorsView queries,
                           const SearchOptions& options, const WorkOptions& work);

/// The same answers as a call for each query would give, since they share no scan.
Neighbours search_each(const Snapshot& snapshot, Profile profile, VectorsView queries,
                       const SearchOptions& options, const WorkOptions& work);

/// Throws InvalidArgument at a bad query, ef or recall.
void check_search(std::size_t dim, VectorsView queries, const SearchOptions& options);

/// Room for the answers, all padding. Throws InvalidArgument unless k is sensible.
Neighbours padded_answers(std::size_t queries, std::size_t k);

}  // namespace vecmend
