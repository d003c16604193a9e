#pragma once

#include <algorithm>
#include <cstddef>
#include <span>

#include "graph/snapshot.h"
#include "lists/cell_scan.h"

namespace vecmend {

/// A search that scans the cells nearest its query, and walks on from their best entries. The scan
/// and the walk grow together. An object is the working memory of one thread.
class CellSearch {
 public:
  /// One node in `stretch` is admitted. Returns false if the snapshot has no cells that serve this
  /// query.
  bool start(const Snapshot& snapshot, const Probe& probe, double stretch);

  /// Where a walk for the best k with a list of this size begins.
  std::span<const Node> starts(std::size_t list_size, std::size_t k);

  /// The effort of the walk for the best k, at this many steps.
  static Effort effort_for(std::size_t steps, std::size_t k);

  /// Searches for the best k that are admitted. `regrade(effort)` then raises the effort to what
  /// the query deserves. Returns false if that does, or if the walk has used up its budget.
  template <class Edges, class Admit, class Regrade, class Done = NeverDone>
  bool run(const Edges& edges, Probe& probe, Walk& walk, std::size_t k, Effort effort, Admit admit,
           Regrade regrade, Done done = {}) {
    const std::size_t width = width_for(effort.patience);
    scan_.widen(width);
    const std::span<const Node> first = best_admitted(entries_for(width, k), admit, effort);
    const std::size_t most = first.size();
    if (!walk.run(edges, probe, first, effort, admit, done) || !regrade(effort)) return false;
    if (const std::size_t wider = widened(width, effort.patience); wider > width) {
      scan_.widen(wider);
      const std::span<const Node> more = scan_.best(most);
      walk.meet(more.first(std::min(more.size(), most)));
    }
    return walk.go_on(edges, probe, effort, admit, done);
  }

  /// How many vectors have been compared with the query since start().
  [[nodiscard]] std::size_t compared() const { return scan_.scanned(); }

 private:
  /// Takes more entries, a few times over, until most of the count are admitted. The walk is to
  /// list those that are not, too.
  template <class Admit>
  std::span<const Node> best_admitted(std::size_t count, Admit& admit, Effort& effort) {
    constexpr std::size_t kMostTimesOver = 8;
    for (std::size_t taken = count;; taken *= 2) {
      const std::span<const Node> nodes = best(taken);
      const auto admitted = static_cast<std::size_t>(std::ranges::count_if(nodes, admit));
      if (4 * admitted < 3 * count && nodes.size() >= taken && taken < kMostTimesOver * count)
        continue;
      effort.starts_listed += nodes.size() - admitted;
      return nodes;
    }
  }

  std::span<const Node> best(std::size_t entries);
  [[nodiscard]] std::size_t cells_holding(double entries) const;
  [[nodiscard]] std::size_t width_for(std::size_t patience) const;
  static std::size_t entries_for(std::size_t width, std::size_t results);
  [[nodiscard]] std::size_t widened(std::size_t width, std::size_t patience) const;

  const Snapshot* snapshot_ = nullptr;
  double stretch_ = 1;
  CellScan scan_;
};

}  // namespace vecmend
