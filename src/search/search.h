#pragma once

#include <vector>

#include "graph/snapshot.h"
#include "vecmend/options.h"
#include "vecmend/reports.h"

namespace vecmend {

/// What the library's own callers may ask of a search.
struct SearchManner {
  /// If not, the answers are those that a call for each query would give.
  bool may_share = true;
  /// See Request::guards_first.
  bool guards_first = false;
  /// For a single query: gets each stage that runs.
  std::vector<SearchStage>* stages = nullptr;
};

/// Answers a batch of queries: prepare, plan, execute, map to ids. Checks its arguments.
Neighbours search_snapshot(const Snapshot& snapshot, Profile profile, VectorsView queries,
                           const SearchOptions& options, const WorkOptions& work,
                           SearchManner manner = {});

Explanation explain_search(const Snapshot& snapshot, Profile profile, VectorsView query,
                           const SearchOptions& options);

/// Throws InvalidArgument at a bad query, ef or recall.
void check_search(std::size_t dim, VectorsView queries, const SearchOptions& options);

/// Room for the answers, all padding. Throws InvalidArgument unless k is sensible.
Neighbours padded_answers(std::size_t queries, std::size_t k);

}  // namespace vecmend
