#pragma once

#include <string>

#include "description.h"

namespace vecmend::server {

struct QueryTimes {
  double seconds = 0;
  /// The part of that which went on getting the collection open.
  double opening_seconds = 0;
};

/// The log's line for a slow request. It searches once more for the first of the queries, to give
/// its plan, and holds no vector, key, field or value.
std::string slow_query_line(const Description& description, const Collection& collection,
                            VectorsView queries, const QueryOptions& options, QueryTimes times);

}  // namespace vecmend::server
