#pragma once

// A search that ranks by more than distance. Its plan is a line of stages, each of which may be
// absent:
//
//   vectors ─┐
//            ├─ fusion ─ grouping ─ diversity ─ page
//   words ───┘

#include <vector>

#include "collection/opened.h"
#include "collection/searching.h"

namespace vecmend {

struct ViewedAnswers {
  /// Their entries are this one's.
  SharedView view;
  std::vector<Answer> answers;
};

/// These take any options, and leave a search by distance alone to searching.h.
ViewedAnswers answer_queries(Opened& opened, VectorsView queries, const QueryOptions& options,
                             const WorkOptions& work);
Explanation explain_query(Opened& opened, VectorsView query, const QueryOptions& options);

}  // namespace vecmend
