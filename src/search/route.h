#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <optional>
#include <vector>

#include "graph/snapshot.h"
#include "scan/rerank.h"
#include "scan/scan.h"
#include "scan/sketch_screen.h"
#include "search/admission.h"
#include "search/budgets.h"
#include "search/cell_search.h"
#include "search/settling.h"
#include "search/sifting.h"

namespace vecmend {

inline constexpr double kDefaultRecall = 0.95;

/// The working memory of one thread's searches.
struct SearchMemory {
  Walk walk;
  Sifting sifting;
  CellSearch cells;
  /// The cluster of the query in hand, if that is known.
  std::optional<std::size_t> cluster;
  /// If this is set, a query that needs a full sift is added to it, and gets only a first answer.
  FullSift* put_off = nullptr;
  SettlingWalk settling;
  SketchScreen screen;
  Scan scan;
  /// The best k of the last walk or scan.
  std::vector<Hit> hits;
  /// How many vectors have been compared with queries.
  std::size_t compared = 0;
  /// How many nodes the walks for the query in hand have scored. Zero if it needed none.
  std::size_t spent = 0;
};

/// Chooses each query's way to its k nearest. Any number of threads may use one.
///
/// A search for a recall tries up to three, each dearer and surer than the last: a walk with the
/// patience that witnesses needed, and more if the query is a little unlike them; a walk until the
/// results have settled; and a scan. The first begins with a shortlist or with cells, if there are
/// any. The choice depends on the query, on the index, and on whether scans are shared.
class Router {
 public:
  /// `shares_scans` says that the queries which need a scan will have one together.
  Router(const Snapshot& snapshot, Profile profile, const SearchOptions& options,
         bool shares_scans);

  /// A rough count of the nodes that an unfiltered walk scores.
  [[nodiscard]] double walk_length() const;

  /// Whether so few are admitted that a scan is cheaper than any query's walk.
  [[nodiscard]] bool always_scans(const Selection& selection) const;

  /// Returns false if a scan is cheaper, or is the only way to the recall. Each hit is an owner.
  bool walk(Probe& probe, const Admission& admission, SearchMemory& memory) const;
  /// The same for a query that walk() has given up, on the smaller budget of a shared scan.
  bool walk_further(Probe& probe, const Admission& admission, SearchMemory& memory) const;
  /// Each hit is an admitted slot.
  void scan(Probe& probe, const Admission& admission, SearchMemory& memory) const;

 private:
  bool walk_with_ef(Probe& probe, const Admission& admission, SearchMemory& memory) const;
  bool walk_everywhere(Probe& probe, const Admission& admission, SearchMemory& memory) const;
  bool walk_from_cells(Probe& probe, const Admission& admission, SearchMemory& memory) const;
  bool answer_by_sifting(Probe& probe, const Admission& admission, SearchMemory& memory) const;
  bool walk_patiently(Probe& probe, const Admission& admission, std::size_t patience,
                      SearchMemory& memory) const;
  bool walk_until_settled(Probe& probe, const Admission& admission, SearchMemory& memory) const;
  /// Raises the effort of a walk that has run out of the patience that witnesses needed. Returns
  /// false if no patience can be trusted.
  bool regrade(const Probe& probe, const Admission& admission, const Walk& walk, bool from_cells,
               Effort& effort) const;
  /// Returns false if the results lie too deep for patience to vouch for them.
  bool accept_walk(Probe& probe, const Admission& admission, SearchMemory& memory) const;
  void rerank_walk(Probe& probe, const Admission& admission, SearchMemory& memory) const;
  /// Returns `walk(admit)`, where `admit` is what the walk must ask of each node.
  template <class WalkWith>
  bool with_admission(const Admission& admission, WalkWith walk) const;

  [[nodiscard]] std::optional<std::size_t> patience_for(Anchor anchor) const;
  /// What witnesses needed for an answer as long as the walk's results lie deep.
  [[nodiscard]] std::optional<std::size_t> patience_for_depth(Anchor anchor,
                                                              const Walk& walk) const;
  /// Zero if searches are not to begin with cells.
  [[nodiscard]] std::size_t choose_cell_effort() const;
  [[nodiscard]] bool cells_suit(const Probe& probe, const Admission& admission) const;
  bool start_cells(const Probe& probe, const Admission& admission, SearchMemory& memory) const;
  [[nodiscard]] bool is_familiar(const Probe& probe) const;
  /// Zero if calibration does not speak for the query.
  [[nodiscard]] std::size_t trusted_patience(const Probe& probe) const;
  [[nodiscard]] bool scan_beats_walk(const Selection& selection, std::size_t patience) const;
  [[nodiscard]] std::size_t admitted(const Selection& selection) const;
  [[nodiscard]] double nodes_per_admitted(const Selection& selection) const;
  [[nodiscard]] double stretch_for(const Admission& admission) const;
  [[nodiscard]] bool hides_neighbourhood(const Admission& admission, const Walk& walk) const;

  const Snapshot& snapshot_;
  Profile profile_;
  const SearchOptions& options_;
  double recall_;
  Budgets budgets_;
  std::size_t cell_effort_ = choose_cell_effort();
  mutable std::array<std::atomic<std::size_t>, 2> patiences_{};  // for each Anchor
};

}  // namespace vecmend
