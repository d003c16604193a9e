#include "repair/coverage.h"

#include <algorithm>
#include <cmath>

#include "storage/arithmetic.h"

namespace vecmend {
namespace {

/// The paper's c: the squared length of a copy's noise, as a share of the query's.
constexpr double kNoise = 0.3;
/// The tuned profile aims to have each stored vector among the neighbours of this many queries.
constexpr double kCoverage = 32;
/// Past these, wider rounds and more copies gain too little for their time.
constexpr double kMostTargets = 400;
constexpr double kMostCopies = 4;
/// A round takes in at most one vector in this many, or it is no longer a neighbourhood.
constexpr double kVectorsPerTarget = 100;

/// How many neighbours each logged query would have to connect, to reach kCoverage.
double targets_wanted(const Contents& contents) {
  return kCoverage * static_cast<double>(contents.snapshot.slots->live()) /
         static_cast<double>(std::max<std::uint64_t>(contents.counters.queries_seen, 1));
}

/// Wider rounds come before noisy copies, since they gain the more.
std::size_t widest_round(const Contents& contents) {
  const auto size = static_cast<double>(contents.snapshot.slots->live());
  const double widest =
      std::min({targets_wanted(contents), kMostTargets, size / kVectorsPerTarget});
  return std::max(kUsualTargets, static_cast<std::size_t>(widest));
}

/// The mean squared distance from a few of the batch's queries to the middle of the data.
double spread_from_data(const Snapshot& snapshot, const RepairBatch& batch) {
  constexpr std::size_t kSampled = 64;
  const Space& space = snapshot.space;
  const std::vector<float> middle = space.read({snapshot.starts.data(), 1});
  const std::size_t count = std::min(kSampled, batch.count);
  std::vector<float> query(space.dim);
  double sum = 0;
  for (std::size_t i = 0; i < count; ++i) {
    batch.read(i * batch.count / count, query);
    sum += exact_cost(Metric::kL2, query.data(), middle.data(), space.dim);
  }
  return sum / static_cast<double>(count);
}

}  // namespace

RepairPlan plan_to_cover(const Contents& contents, const RepairOptions& options) {
  return plan_repair(options, contents.options.profile, widest_round(contents));
}

void plan_copies(const Contents& contents, std::optional<double> augment, RepairBatch& batch) {
  const bool tuned = contents.options.profile == Profile::kTuned;
  const double lacking =
      std::floor(targets_wanted(contents) / static_cast<double>(widest_round(contents)) - 1);
  batch.copies = augment.value_or(tuned ? std::clamp(lacking, 0.0, kMostCopies) : 0);
  if (batch.copies == 0) return;
  const Metric metric = contents.snapshot.space.metric;
  const double spread =
      metric == Metric::kInnerProduct ? 1 : spread_from_data(contents.snapshot, batch);
  batch.noise = kNoise * (metric == Metric::kL2 ? spread : std::min(spread, 1.0));
}

}  // namespace vecmend
