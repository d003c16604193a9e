#include "stopping.h"

#include <algorithm>
#include <cmath>
#include <cstdio>

#include "index/engine.h"

namespace vecmend::bench {
namespace {

/// The least mean work with which an ef for each group reaches the recall, chosen with hindsight:
/// each step goes to the group where it buys most. No rule by nearness could do better by much.
double work_by_nearness(const Tester& tester, const Variant& fixed, const Matrix& log,
                        std::size_t k, double target) {
  constexpr std::size_t kGroups = 4;
  constexpr double kStep = 1.25;
  const auto groups = by_nearness(tester.queries(), log, kGroups);
  std::vector<double> efs(kGroups, static_cast<double>(k));
  std::vector<Tester::Outcome> now(kGroups);
  std::vector<Tester::Outcome> next(kGroups);
  const auto measure = [&](std::size_t group, double ef) {
    return tester.run(fixed, static_cast<std::size_t>(ef), k, groups[group]);
  };
  Tester::Outcome mean;
  const auto take = [&](std::size_t group, Tester::Outcome outcome, double share) {
    const double weight = share * static_cast<double>(groups[group].size()) /
                          static_cast<double>(tester.queries().rows());
    mean.recall += weight * (outcome.recall - now[group].recall);
    mean.compared += weight * (outcome.compared - now[group].compared);
    now[group] = outcome;
    next[group] = measure(group, efs[group] *= kStep);
  };
  for (std::size_t group = 0; group < kGroups; ++group) take(group, measure(group, efs[group]), 1);
  for (int step = 0; step < 120 && mean.recall < target; ++step) {
    // A step that happens to gain nothing is not final, so a group's misses count a little too.
    const auto worth = [&](std::size_t group) {
      return (next[group].recall - now[group].recall + 0.02 * (1 - now[group].recall)) /
             std::max(1.0, next[group].compared - now[group].compared);
    };
    std::size_t best = 0;
    for (std::size_t group = 1; group < kGroups; ++group) {
      if (worth(group) > worth(best)) best = group;
    }
    const double gain = (next[best].recall - now[best].recall) / kGroups;
    const bool last = mean.recall + gain >= target;
    take(best, next[best], last ? (target - mean.recall) / gain : 1);
    if (last) break;
  }
  return mean.compared;
}

}  // namespace

void print_delivery(const Tester& tester, const Index& index) {
  constexpr std::size_t kSlices = 5;
  const VectorsView queries = tester.queries().view();
  const Variant fixed{"", *Engine::of(index).pin(), false};
  std::puts(
      "\n| recall delivered | for 0.90 | for 0.95 | for 0.99 | the least ef that matches it | "
      "speed against that |\n| --- | --: | --: | --: | --: | --: |");
  for (const std::size_t k : {1, 10, 100}) {
    std::printf("| k=%zu |", k);
    double delivered = 0;
    for (const double target : {0.9, 0.95, 0.99}) {
      delivered = tester.recall(index.search(queries, {.k = k, .recall = target}));
      std::printf(" %.3f |", delivered);
    }
    const std::size_t ef = tester.level_for(fixed, k, delivered, k);
    if (ef == 0) {
      std::puts(" none | - |");
      continue;
    }
    const auto searching = [&](const SearchOptions& options) {
      return [&, options](std::size_t stint) {
        const std::size_t size = queries.rows() / kSlices;
        static_cast<void>(index.search(queries.slice(stint % kSlices * size, size), options, {1}));
      };
    };
    const std::vector<double> times =
        race({searching({.k = k, .recall = 0.99}), searching({.k = k, .ef = ef})}, 2 * kSlices);
    std::printf(" %zu | %.2fx |\n", ef, times[1] / times[0]);
  }
}

void print_stopping_rules(const Tester& tester, const Snapshot& snapshot, const Matrix& log) {
  constexpr std::size_t kWanted = 10;
  const Variant settling{"", snapshot};
  const Variant fixed{"", snapshot, false};
  std::puts(
      "\n| vectors compared, k=10 | one ef | an ef by nearness to the log | settling |\n"
      "| --- | --: | --: | --: |");
  for (const double target : {0.95, 0.99}) {
    const auto work = [&](const Variant& variant, std::size_t least) {
      const std::size_t level = tester.level_for(variant, kWanted, target, least);
      return level == 0 ? std::nan("") : tester.run(variant, level, kWanted).compared;
    };
    std::printf("| at %.2f | %.0f | %.0f | %.0f |\n", target, work(fixed, kWanted),
                work_by_nearness(tester, fixed, log, kWanted, target), work(settling, 2));
  }
}

}  // namespace vecmend::bench
