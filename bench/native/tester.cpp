#include "tester.h"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "platform/parallel.h"
#include "search/executor.h"
#include "search/planner.h"
#include "storage/arithmetic.h"
#include "support/lease.h"
#include "vecmend/index.h"

namespace vecmend::bench {

Tester::Tester(const Workload& workload)
    : metric_(workload.metric),
      queries_(workload.test.spaced(kMostQueries)),
      all_(queries_.rows()),
      truth_(exact_search(workload.base.view(), queries_.view(), 100, workload.metric)) {
  std::iota(all_.begin(), all_.end(), 0);
}

float Tester::limit(std::size_t row, std::size_t k) const {
  const float distance = truth_.distances_of(row)[k - 1];
  return distance + 1e-6F * std::fabs(metric_ == Metric::kL2 ? distance : 1 - distance) + 1e-7F;
}

double Tester::recall(const Neighbours& answers) const {
  double right = 0;
  for (std::size_t i = 0; i < answers.distances.size(); ++i) {
    right += answers.distances[i] <= limit(i / answers.k, answers.k) ? 1 : 0;
  }
  return right / static_cast<double>(answers.distances.size());
}

Tester::Outcome Tester::run(const Variant& variant, std::size_t level, std::size_t k,
                            std::span<const std::size_t> rows) const {
  const Snapshot& snapshot = variant.snapshot;
  const Lease<Probe> probe;
  const Lease<Executor> executor;
  executor->take_compared();
  const Selection selection(*snapshot.slots, Filter(), false);
  const ExcludedIds none;
  const Admission admission{*snapshot.slots, selection, none};
  const Task task{snapshot, *probe, k, &admission};
  const Planner planner(snapshot, {k, variant.settles ? std::nullopt : std::optional(level)},
                        snapshot.slots->live());
  // Each doubling of the level about doubles the work.
  const float doubt = 6 - 2 * std::log(static_cast<float>(level));
  const auto answers = [&](Plan plan) {
    variant.change(plan.effort);
    if (variant.settles) plan.rule.limit = plan.rule.strict_limit = doubt;
    return executor->execute(plan, task);
  };
  std::size_t right = 0;
  for (const std::size_t row : rows) {
    probe->aim(snapshot.space, queries_.row(row));
    planner.try_plans(*probe, true, answers);
    std::size_t found = 0;
    for (const Hit& hit : executor->hits()) {
      if (to_distance(metric_, hit.cost) > limit(row, k)) break;
      for (Node node = hit.node; node != kNoNode && found < k; ++found) {
        node = snapshot.slots->next_copy(node);
      }
    }
    right += found;
  }
  const auto count = static_cast<double>(std::max<std::size_t>(rows.size(), 1));
  return {static_cast<double>(right) / count / static_cast<double>(k),
          static_cast<double>(executor->take_compared()) / count};
}

Tester::Outcome Tester::run(const Variant& variant, std::size_t level, std::size_t k) const {
  std::vector<Outcome> outcomes(all_.size());
  parallel_for(all_.size(), {}, "", [&](std::size_t i) {
    outcomes[i] = run(variant, level, k, {&all_[i], 1});
  });
  Outcome sum;
  for (const Outcome& outcome : outcomes) {
    sum.recall += outcome.recall;
    sum.compared += outcome.compared;
  }
  const auto count = static_cast<double>(all_.size());
  return {sum.recall / count, sum.compared / count};
}

std::function<void(std::size_t)> Tester::racer(const Variant& variant, std::size_t level,
                                               std::size_t k, std::size_t slices) const {
  return [this, &variant, level, k, slices](std::size_t stint) {
    std::vector<std::size_t> rows;
    for (std::size_t row = stint % slices; row < all_.size(); row += slices) rows.push_back(row);
    static_cast<void>(run(variant, level, k, rows));
  };
}

std::size_t Tester::level_for(const Variant& variant, std::size_t k, double target,
                              std::size_t least) const {
  constexpr double kHopeless = 40000;
  std::size_t low = least - 1;
  std::size_t high = least;
  for (Outcome outcome; (outcome = run(variant, high, k)).recall < target; high *= 3) {
    if (outcome.compared > kHopeless || static_cast<double>(high) > kHopeless) return 0;
    low = high;
  }
  while (high > low + 1 + low / 12) {
    const auto middle =
        std::clamp(static_cast<std::size_t>(std::sqrt(low * high)), low + 1, high - 1);
    (run(variant, middle, k).recall >= target ? high : low) = middle;
  }
  return high;
}

}  // namespace vecmend::bench
