#pragma once

#include <algorithm>
#include <array>
#include <memory>
#include <span>
#include <vector>

#include "graph/graph.h"
#include "graph/recall_table.h"
#include "graph/settling_table.h"
#include "graph/walk.h"
#include "lists/cells.h"
#include "lists/shortlist.h"
#include "storage/probe.h"
#include "storage/slots.h"
#include "storage/space.h"

namespace vecmend {

/// Everything a search reads. The arrays are shared between snapshots and are edited in place, in
/// ways that readers tolerate; any other change, such as new codes, makes a new snapshot.
struct Snapshot {
  Space space;
  std::shared_ptr<Slots> slots;
  std::shared_ptr<Graph> graph;

  /// Where walks begin: the entry point, then nodes spread over the data. Empty if the graph is.
  std::vector<Node> starts;
  /// Null unless a few nodes hold most of the answers to the logged queries.
  std::shared_ptr<const Shortlists> shortlists;
  /// Whether no vector has come or gone since they were chosen, so that they can answer alone.
  bool shortlists_are_current = false;
  /// Null unless the index is large, and has sketches. They go with the codes.
  std::shared_ptr<const Cells> cells;
  /// For queries like the log: one for each Anchor, which is empty if few witnesses have that one.
  std::array<RecallTable, 2> recall_tables;
  /// For those that have the cells' anchor. Empty if there are no cells.
  CellTable cell_table;
  /// For all other queries.
  SettlingTable settling_table;
  /// Searches allow themselves this many times fewer misses, if audits have found that they must.
  float strictness = 1;
  bool has_been_swept = false;
  /// Above zero in a tau-MNG, whose pruning it relaxes.
  double tau = 0;

  [[nodiscard]] bool is_start(Node node) const { return std::ranges::count(starts, node) > 0; }

  /// Whether a search for this query's answer begins with a shortlist.
  [[nodiscard]] bool sifts_for(const Probe& probe) const {
    return shortlists && probe.anchor() == Anchor::kLog;
  }

  [[nodiscard]] PopularNodes popular_nodes() const {
    return shortlists ? shortlists->popular() : PopularNodes();
  }

  /// Call it whenever the codes have changed, since shortlists hold copies of them.
  void set_shortlists(PopularNodes popular) {
    const bool usable = !popular.lists.empty() && Shortlists::suit(space);
    shortlists =
        usable ? std::make_shared<Shortlists>(*space.codes, *slots, std::move(popular)) : nullptr;
  }

  /// Whether there are cells, and they hold all but a few of the nodes. They do not while a large
  /// add is under way, or if one was interrupted.
  [[nodiscard]] bool has_complete_cells() const {
    constexpr std::size_t kListedPerMissing = 100;
    if (!cells) return false;
    const std::size_t listed = cells->entries() / kCellsPerVector;
    return listed + listed / kListedPerMissing >= slots->sound_nodes();
  }

  void drop_cells() {
    cells = nullptr;
    cell_table = {};
  }

  [[nodiscard]] bool is_calibrated_on_queries() const {
    return !recall_tables[0].empty() || !recall_tables[1].empty();
  }
};

}  // namespace vecmend
