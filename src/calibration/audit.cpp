#include "calibration/audit.h"

#include <algorithm>
#include <cmath>
#include <vector>

#include "calibration/trials.h"
#include "search/search.h"
#include "search/shared_scan.h"
#include "vecmend/error.h"

namespace vecmend {
namespace {

/// An answer counts if it is no farther than the k-th true one, give or take this share.
constexpr float kTieTolerance = 1e-6F;
constexpr double kDeviationsFor95 = 1.96;

double recall_of(const Neighbours& found, const Neighbours& truth, std::size_t row) {
  std::vector<Id> right(truth.ids_of(row).begin(), truth.ids_of(row).end());
  std::erase(right, kNoId);
  if (right.empty()) return 1;
  const float last = truth.distances_of(row)[right.size() - 1];
  std::ranges::sort(right);
  std::size_t count = 0;
  for (std::size_t i = 0; i < right.size(); ++i) {
    const Id id = found.ids_of(row)[i];
    const bool ties =
        id != kNoId && found.distances_of(row)[i] <= last + kTieTolerance * std::fabs(last);
    count += ties || std::ranges::binary_search(right, id) ? 1 : 0;
  }
  return static_cast<double>(count) / static_cast<double>(right.size());
}

}  // namespace

// Wilson's interval, for as many independent results as would give the spread that was seen. A
// query's results tend to be missed together, so one whole miss is added to that spread: a small
// sample may well hold none.
Interval confidence_interval(std::span<const double> recalls, std::size_t k) {
  const MeanRecall got(recalls);
  const auto queries = static_cast<double>(recalls.size());
  const double mean = got.mean;
  const double variance = got.error * got.error + 1 / (queries * queries);
  const double trials =
      std::clamp(mean * (1 - mean) / variance, queries, queries * static_cast<double>(k));
  const double pull = kDeviationsFor95 * kDeviationsFor95 / trials;
  const double middle = (mean + pull / 2) / (1 + pull);
  const double reach = std::sqrt(pull * mean * (1 - mean) + pull * pull / 4) / (1 + pull);
  return {mean, std::clamp(middle - reach, 0.0, mean), std::clamp(middle + reach, mean, 1.0)};
}

AuditReport audit_snapshot(const Snapshot& snapshot, Profile profile, VectorsView queries,
                           std::size_t k, double recall, const WorkOptions& work) {
  if (queries.rows() == 0) throw InvalidArgument("there are no queries to audit");
  const SearchOptions options{.k = k, .recall = recall};
  Neighbours together = search_snapshot(snapshot, profile, queries, options, work);
  const Neighbours alone =
      recall == 1 || !can_share_scans(Batch(snapshot, queries, options, together))
          ? together
          : search_snapshot(snapshot, profile, queries, options, work, {.may_share = false});
  if (recall == 1) return judge_answers(together, alone, together, recall);
  return judge_answers(together, alone,
                       search_snapshot(snapshot, profile, queries, {.k = k, .recall = 1.0}, work),
                       recall);
}

AuditReport judge_answers(const Neighbours& together, const Neighbours& alone,
                          const Neighbours& truth, double recall) {
  const std::size_t rows = truth.ids.size() / truth.k;
  const auto measure = [&](const Neighbours& found) {
    std::vector<double> recalls(rows);
    for (std::size_t row = 0; row < rows; ++row) recalls[row] = recall_of(found, truth, row);
    return confidence_interval(recalls, truth.k);
  };
  const Interval interval = measure(together);
  return {rows, truth.k, recall, interval.mean, interval.low, interval.high, measure(alone).mean};
}

}  // namespace vecmend
