#pragma once

#include <cstddef>
#include <vector>

#include "state/query_log.h"
#include "support/random.h"
#include "vecmend/options.h"

namespace vecmend {

/// Makes some of the queries from `first_new` on into witnesses: queries that calibrate recall.
///
/// A witness is repaired like any query, but its edges are tagged, and calibration does not see
/// them. So it stands for a query to come, unless a paraphrase of it was repaired with plain edges.
/// Hence a witness takes its paraphrases with it, and a query with a paraphrase among the older
/// ones is passed over. A paraphrase is a query far nearer to it than the density of the log
/// thereabouts explains.
void choose_witnesses(QueryLog& log, std::size_t first_new, Random& random,
                      const WorkOptions& work);

/// Which of these queries would be witnesses, if they joined the log.
std::vector<bool> witnesses_among(QueryLog log, Metric metric, VectorsView queries, Random& random,
                                  const WorkOptions& work);

}  // namespace vecmend
