#pragma once

// Link with vecmend::collection.

#include <cstddef>
#include <map>
#include <span>
#include <string>
#include <vector>

namespace vecmend {

/// One query's grades, by key. A record is relevant if its grade is above zero.
using Judgements = std::map<std::string, double>;

/// Means over queries, of what trec_eval calls ndcg_cut, recip_rank and recall for the first k.
struct Relevance {
  double ndcg = 0;
  double mrr = 0;
  double recall = 0;
};

/// Scores a ranking of keys for each query. As in trec_eval, a query with no judgements is left
/// out, and one with judgements but no relevant record scores 0. Throws InvalidArgument.
Relevance judge(std::span<const std::vector<std::string>> rankings,
                std::span<const Judgements> judgements, std::size_t k);

}  // namespace vecmend
