#include "calibration/calibration.h"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <vector>

#include "search/route.h"
#include "search/signs.h"
#include "support/lease.h"

namespace vecmend {
namespace {

constexpr std::size_t kMostWitnesses = 1000;
/// An anchor gets a table if it has this many witnesses, and one in this many of them all.
constexpr std::size_t kFewestWitnesses = 12;
constexpr std::size_t kAnchorRatio = 10;
/// Recall varies less from query to query when k is large, so fewer trials will do: this many, and
/// as many more as have this many results in all.
constexpr std::size_t kTrialsAtAnyK = 400;
constexpr std::size_t kResultsBesides = 10000;

/// Queries to come lie a little farther from the log than its own do, so misses count this much.
constexpr double kMissFactor = 1.05;
/// Where the sample is small, this many standard errors are held back, so that luck costs the user
/// no more than this.
constexpr double kErrorsHeldBack = 2.5;
constexpr double kTolerableLuck = 0.005;
/// A brief calibration stops here, and keeps the old rungs above. They cost the most to measure.
constexpr float kBriefCeiling = 0.99F;

/// A trial that has found everything needs no more effort, but this many go on, to show its cost.
constexpr std::size_t kTrialsForCost = 32;

/// A search with cells is as long as a plain walk this many rungs higher, so its ladder ends
/// sooner.
constexpr std::size_t kRungsAheadWithCells = 4;

/// The patience of a default search, until there is a table to say better.
constexpr std::size_t kUsualPatience = 300;
constexpr std::size_t kUsualPatienceWithShortlist = 16;

/// The latest witnesses, by anchor.
Job draw_witnesses(Slice& slice, const Space& space, const QueryLog& log, std::size_t most,
                   std::array<std::vector<Trial>, 2>& trials) {
  std::vector<float> query(space.dim);
  co_await slice.in_order(log.size(), [&](std::size_t age) {
    const std::size_t i = log.size() - 1 - age;
    if (!log[i].witness || trials[0].size() + trials[1].size() == most) return;
    log.read(i, query);
    Trial trial;
    trial.probe.aim(space, query);
    trials[static_cast<std::size_t>(trial.probe.anchor())].push_back(std::move(trial));
  });
}

/// A way to search for a trial's best k with some effort. It returns the recall.
using Attempt = double (*)(const Census& census, const Familiarity& familiarity, Trial& trial,
                           std::size_t k, std::size_t effort);

Grade grade_of(const Snapshot& snapshot, const Familiarity& familiarity, const Probe& probe,
               const Walk& walk) {
  return {snapshot, familiarity, probe.anchor(), read_signs(*snapshot.graph, probe, walk, true),
          true};
}

double try_patience(const Census& census, const Familiarity& familiarity, Trial& trial,
                    std::size_t k, std::size_t patience) {
  const Snapshot& snapshot = census.snapshot();
  const Lease<SearchMemory> memory;
  Probe& probe = trial.probe;
  memory->sifting.start(snapshot, probe, patience);
  if (memory->sifting.answer(familiarity, probe, k, true, 1, memory->hits) ||
      (!memory->hits.empty() && FullSift::suits(snapshot, k) &&
       memory->sifting.answer_in_full(probe, nullptr, k, memory->hits)))
    return census.recall(trial, memory->hits, k);
  Walk& walk = memory->walk;
  Effort effort = patient_effort(patience, k);
  const std::span<const Node> starts = memory->sifting.starts(effort.keep);
  effort.patience += memory->sifting.more_patience();
  census.with_graph_for(trial, [&](const UnawareGraph& graph, auto admit) {
    walk.run(graph, probe, starts, effort, admit);
    effort.patience = std::max(effort.patience,
                               grade_of(snapshot, familiarity, probe, walk).patience_for(patience));
    walk.go_on(graph, probe, effort, admit);
  });
  return census.recall(trial, walk, k);
}

double try_cells(const Census& census, const Familiarity& familiarity, Trial& trial, std::size_t k,
                 std::size_t steps) {
  const Snapshot& snapshot = census.snapshot();
  const Lease<SearchMemory> memory;
  Walk& walk = memory->walk;
  if (!memory->cells.start(snapshot, trial.probe, 1)) return 0;
  const auto regrade = [&](Effort& effort) {
    effort.patience =
        grade_of(snapshot, familiarity, trial.probe, walk).patience_for(effort.patience);
    return true;
  };
  census.with_graph_for(trial, [&](const UnawareGraph& graph, auto admit) {
    memory->cells.run(graph, trial.probe, walk, k, CellSearch::effort_for(steps, k), admit,
                      regrade);
  });
  return census.recall(trial, walk, k);
}

/// Measures one way of searching, for one k, at each rung of effort.
struct Climb {
  const Census& census;
  std::span<Trial> trials;
  const Familiarity& familiarity;
  std::size_t k;
  bool brief;

  /// Raises the effort until recall is all but perfect, or a scan would be as cheap. `costs` gets
  /// the mean work at each rung that was measured.
  Job run(Slice& slice, Attempt attempt, std::size_t most_rungs, std::vector<float>& ladder,
          std::vector<double>& costs) const {
    std::vector<double> recalls(trials.size());
    std::vector<WorkUnits> works(trials.size());
    std::vector<float> rungs;
    const auto scan =
        static_cast<double>(census.nodes().size() * census.snapshot().space.exact_scan_cost());
    while (rungs.size() < most_rungs) {
      const auto effort = static_cast<std::size_t>(RecallTable::patience_at(rungs.size()));
      co_await slice.for_each(trials.size(), kCalibrating, [&](std::size_t i) {
        if (recalls[i] == 1 && i >= kTrialsForCost) return;
        const WorkUnits before = work_charged;
        const double recall = attempt(census, familiarity, trials[i], k, effort);
        if (recalls[i] < 1) recalls[i] = recall;
        works[i] = work_charged - before;
      });
      const auto timed = std::span(works).first(std::min(works.size(), kTrialsForCost));
      costs.push_back(static_cast<double>(std::reduce(timed.begin(), timed.end())) /
                      static_cast<double>(timed.size()));
      const MeanRecall got(recalls);
      const double credited = 1 - kMissFactor * (1 - got.mean) -
                              std::max(0.0, kErrorsHeldBack * got.error - kTolerableLuck);
      rungs.push_back(std::max(rungs.empty() ? 0 : rungs.back(), static_cast<float>(credited)));
      if (got.mean >= RecallTable::kCeiling ||
          static_cast<double>(std::reduce(works.begin(), works.end())) >
              scan * static_cast<double>(trials.size()))
        break;
      if (brief && rungs.back() >= kBriefCeiling && ladder.size() > rungs.size()) {
        while (rungs.size() < ladder.size())
          rungs.push_back(std::max(rungs.back(), ladder[rungs.size()]));
        break;
      }
    }
    ladder = std::move(rungs);
  }
};

/// The least recall from which a search by cells costs less than a walk does, at every rung.
float cheaper_from(std::span<const float> recalls, std::span<const double> costs,
                   std::span<const float> walk_recalls, std::span<const double> walk_costs) {
  // Above this, a few hard witnesses decide what a recall costs.
  constexpr float kHighestCompared = 0.99F;
  walk_recalls = walk_recalls.first(walk_costs.size());
  float from = 0;
  for (std::size_t rung = 0; rung < costs.size(); ++rung) {
    const auto above = static_cast<std::size_t>(
        std::ranges::lower_bound(walk_recalls, recalls[rung]) - walk_recalls.begin());
    if (above == walk_recalls.size()) break;
    const double walk_cost = std::sqrt(walk_costs[above] * walk_costs[above > 0 ? above - 1 : 0]);
    const bool is_last = rung + 1 == costs.size() || recalls[rung] >= kHighestCompared;
    if (costs[rung] >= walk_cost)
      from = is_last ? 2 : std::midpoint(recalls[rung], recalls[rung + 1]);
    if (is_last) break;
  }
  return from;
}

/// The signs change little with patience, so that of a default search stands for all.
Job learn_signs(Slice& slice, const Census& census, std::span<Trial> trials, RecallTable& table) {
  const Snapshot& snapshot = census.snapshot();

  const std::size_t k = kSignsNearest;
  const bool sifts = snapshot.sifts_for(trials.front().probe);
  const Effort effort =
      patient_effort(table.patience_for(k, kDefaultRecall, 0)
                         .value_or(sifts ? kUsualPatienceWithShortlist : kUsualPatience),
                     k);
  std::vector<Signs> signs(trials.size());
  std::vector<double> recalls(trials.size());
  co_await slice.for_each(trials.size(), kCalibrating, [&](std::size_t i) {
    const Lease<SearchMemory> memory;
    Probe& probe = trials[i].probe;
    memory->sifting.start(snapshot, probe, effort.patience);
    census.with_graph_for(trials[i], [&](const UnawareGraph& graph, auto admit) {
      memory->walk.run(graph, probe, memory->sifting.starts(effort.keep), effort, admit);
    });
    signs[i] = read_signs(*snapshot.graph, probe, memory->walk, true);
    recalls[i] = census.recall(trials[i], memory->walk, k);
  });
  table.familiarity = Familiarity::of(signs, recalls);
}

}  // namespace

Job calibrate_patience(Slice& slice, const Census& census, const QueryLog& log, bool brief,
                       Random& random, std::array<RecallTable, 2>& tables, CellTable& cell_table) {
  std::array<std::vector<Trial>, 2> witnesses;
  co_await draw_witnesses(slice, census.snapshot().space, log,
                          brief ? kMostWitnesses / 2 : kMostWitnesses, witnesses);
  const std::size_t enough =
      std::max(kFewestWitnesses, (witnesses[0].size() + witnesses[1].size()) / kAnchorRatio);
  // The log may have been cleared. What it showed is still the best guide to those queries.
  if (std::max(witnesses[0].size(), witnesses[1].size()) < enough || census.nodes().empty())
    co_return;

  for (std::size_t anchor = 0; anchor < tables.size(); ++anchor) {
    std::vector<Trial>& trials = witnesses[anchor];
    RecallTable& table = tables[anchor];
    const Cells* cells = census.snapshot().cells.get();
    const bool has_cells =
        cells != nullptr && cells->centres().anchor() == static_cast<Anchor>(anchor);
    if (trials.size() < enough) {
      table = RecallTable();
      if (has_cells) cell_table = {};
      continue;
    }
    random.keep(trials, trials.size());  // neighbours in the log are often alike

    co_await census.find_truth(slice, trials, RecallTable::kSizes.back());
    co_await learn_signs(slice, census, trials, table);
    table.index_size = census.size();
    if (has_cells) cell_table.efforts.index_size = census.size();
    for (std::size_t i = 0; i < table.recalls.size(); ++i) {
      const std::size_t k = RecallTable::kSizes[i];
      const std::span<Trial> some =
          std::span(trials).first(std::min(trials.size(), kTrialsAtAnyK + kResultsBesides / k));
      const Climb climb{census, some, table.familiarity, k, brief};
      std::vector<double> walk_costs;
      const std::size_t rungs = RecallTable::rungs_for(census.nodes().size());
      co_await climb.run(slice, try_patience, rungs, table.recalls[i], walk_costs);
      if (!has_cells) continue;
      std::vector<double> costs;
      std::vector<float>& recalls = cell_table.efforts.recalls[i];
      co_await climb.run(slice, try_cells, rungs - kRungsAheadWithCells, recalls, costs);
      cell_table.cheaper_from[i] = cheaper_from(recalls, costs, table.recalls[i], walk_costs);
    }
  }
}

}  // namespace vecmend
