#pragma once

#include <array>
#include <cstddef>
#include <optional>

#include "graph/snapshot.h"
#include "search/plan.h"
#include "search/selection.h"

namespace vecmend {

inline constexpr double kDefaultRecall = 0.95;

/// What the queries of one call ask for.
struct Request {
  std::size_t k = 10;
  std::optional<std::size_t> ef{};
  double recall = kDefaultRecall;
  Profile profile = Profile::kTuned;
  /// Whether the caller gave a filter, which may admit only vectors that lie far from the query.
  bool is_filtered = false;
  /// Whether the recall must hold for the first result by itself too.
  bool guards_first = false;
  /// Whether the queries that need a scan will have one together, which is far cheaper.
  bool shares_scans = false;
};

/// Makes the plans for a call's queries. Any number of threads may use one.
class Planner {
 public:
  /// The order in which they are tried. Each is dearer and surer than the last.
  static constexpr std::array kOrder{Seeds::kShortlist, Seeds::kCells, Seeds::kStarts,
                                     Seeds::kFullList, Seeds::kEverything};

  /// `admitted` is how many of the live vectors may be returned.
  Planner(const Snapshot& snapshot, const Request& request, std::size_t admitted);

  /// A rough count of the nodes that an unfiltered walk scores.
  static double walk_length(const Request& request);

  /// Whether every query's only plan is a scan of everything.
  [[nodiscard]] bool always_scans() const;

  /// Calls `run(plan)` with each of the query's plans in turn, until it returns true. The last is a
  /// scan of everything. `admits_all` says that no node is hidden, filtered out or excluded.
  template <class Run>
  void try_plans(const Probe& probe, bool admits_all, Run run) const {
    const Query query = describe(probe, admits_all);
    for (const Seeds seeds : kOrder) {
      if (const std::optional<Plan> plan = plan_from(seeds, query); plan && run(*plan)) return;
    }
  }

  /// The plan that settles from these seeds, for calibration to find its limits. Nothing, if the
  /// query would never get it.
  [[nodiscard]] std::optional<Plan> settling(Seeds seeds, const Probe& probe,
                                             Background background) const;

  /// The plan that finds a query's nearest `depth` for a repair.
  static Plan for_repair(const Snapshot& snapshot, const Probe& probe, std::size_t list_size,
                         std::size_t depth, bool has_hints);

 private:
  struct Query {
    const Probe& probe;
    bool admits_all;
    Background background{};
    float strangeness = 1;
  };

  [[nodiscard]] Query describe(const Probe& probe, bool admits_all) const;
  [[nodiscard]] std::optional<Plan> plan_from(Seeds seeds, const Query& query) const;
  [[nodiscard]] std::optional<Plan> plan_for_ef(Seeds seeds, const Query& query) const;
  [[nodiscard]] bool has_seeds(Seeds seeds, const Probe& probe) const;

  const Snapshot& snapshot_;
  Request request_;
  std::size_t admitted_;
  double stretch_;
  /// In units of work: a scan of the admitted, and all that may be spent before one.
  double scan_cost_;
  double spare_;
  double node_cost_;
  float usual_contrast_ = 0;
  float usual_centre_distance_ = 0;
  std::array<std::optional<DoubtLimits>, kCurves> limits_{};
};

}  // namespace vecmend
