#pragma once

#include <string>
#include <vector>

#include "search_request.h"

namespace vecmend::server {

struct Ranked {
  std::string key;
  /// Lower is better.
  float score = 0;
};

/// The page of records that a search asks for, of those that its filter has selected. Records with
/// equal scores come in the order in which they were added.
std::vector<Ranked> ranked_page(const Search& search, const SelectedRecords& records, bool is_bm25);

}  // namespace vecmend::server
