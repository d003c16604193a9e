#pragma once

#include <span>

#include "graph/snapshot.h"
#include "vecmend/options.h"
#include "vecmend/reports.h"

namespace vecmend {

/// Searches for the queries at this recall, and again exhaustively. Checks its arguments.
AuditReport audit_snapshot(const Snapshot& snapshot, Profile profile, VectorsView queries,
                           std::size_t k, double recall, const WorkOptions& work);

/// Measures the answers of a batch, and those that its queries got one at a time, against the
/// truth.
AuditReport judge_answers(const Neighbours& together, const Neighbours& alone,
                          const Neighbours& truth, double recall);

struct Interval {
  double mean;
  double low;
  double high;
};

/// The mean of the queries' recalls, with its 95% confidence interval. There is at least one.
Interval confidence_interval(std::span<const double> recalls, std::size_t k);

}  // namespace vecmend
