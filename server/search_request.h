#pragma once

// The body of a request to the search route.

#include <limits>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "rank_expression.h"
#include "schema.h"

namespace vecmend::server {

/// Among the records that agree in `keys`, the k that have the least, or the greatest, `order`.
struct GroupBy {
  std::vector<std::string> keys;
  /// Keys of the metadata, or "#score".
  std::vector<std::string> order{};
  bool takes_greatest = false;
  std::size_t k = 1;
};

struct Search {
  Where filter;
  std::optional<RankExpression> rank;
  std::optional<GroupBy> group_by;
  std::size_t offset = 0;
  std::size_t limit = std::numeric_limits<std::size_t>::max();
  /// Keys of the metadata, and of "#document", "#embedding", "#metadata" and "#score".
  std::set<std::string> select;
};

/// Throws a Refusal or InvalidArgument.
std::vector<Search> parse_searches(const std::string& json, const Schema& schema);

}  // namespace vecmend::server
