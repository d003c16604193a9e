#pragma once

#include <span>

#include "graph/snapshot.h"
#include "vecmend/options.h"
#include "vecmend/reports.h"

namespace vecmend {

/// Searches for the queries at this recall, and again exhaustively. Checks its arguments.
AuditReport audit_snapshot(const Snapshot& snapshot, Profile profile, VectorsView queries,
                           std::size_t k, double recall, const WorkOptions& work);

struct Interval {
  double mean;
  double low;
  double high;
};

/// The mean of the queries' recalls, with its 95% confidence interval. There is at least one.
Interval confidence_interval(std::span<const double> recalls, std::size_t k);

}  // namespace vecmend
