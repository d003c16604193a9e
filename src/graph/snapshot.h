#pragma once

#include <algorithm>
#include <memory>
#include <span>
#include <vector>

#include "graph/calibration.h"
#include "graph/graph.h"
#include "graph/walk.h"
#include "lists/cells.h"
#include "lists/shortlist.h"
#include "storage/probe.h"
#include "storage/slots.h"
#include "storage/space.h"

namespace vecmend {

template <class Place>
void rename_nodes(std::vector<Node>& nodes, Place place) {
  std::ranges::transform(nodes, nodes.begin(), place);
  std::erase(nodes, kNoNode);
}

/// Everything a search reads. The arrays are shared between snapshots and are edited in place, in
/// ways that readers tolerate; any other change, such as new codes, makes a new snapshot.
struct Snapshot {
  Space space;
  std::shared_ptr<Slots> slots;
  std::shared_ptr<Graph> graph;

  /// Where walks begin: the entry point, then nodes spread over the data. Empty if the graph is.
  std::vector<Node> starts;
  /// Null unless the codes are short. They hold copies of the codes.
  std::shared_ptr<const Shortlists> shortlists;
  /// What Slots::occupations() was when they last took in every node.
  std::size_t occupations_listed = 0;
  /// Null unless the index is large, and its codes are long. They go with the codes.
  std::shared_ptr<const Cells> cells;
  /// Null until recall has been measured.
  std::shared_ptr<const Calibration> calibration;
  /// Nodes that calibration knows nothing of, and that queries may want. Every walk for a recall
  /// scores them. The first `wanted_newcomers` have been missed by one that did not, and the rest
  /// are still on probation.
  std::vector<Node> newcomers;
  std::size_t wanted_newcomers = 0;
  /// Searches allow themselves this many times fewer misses, if audits have found that they must.
  float strictness = 1;
  /// Above zero in a tau-MNG, whose pruning it relaxes.
  double tau = 0;

  [[nodiscard]] bool is_start(Node node) const { return std::ranges::count(starts, node) > 0; }

  /// They are not while an add is under way, or if one was interrupted.
  [[nodiscard]] bool has_complete_shortlists() const {
    return shortlists && occupations_listed == slots->occupations();
  }

  /// Nothing, unless they are complete.
  [[nodiscard]] PopularNodes popular_nodes() const {
    return has_complete_shortlists() ? shortlists->popular() : PopularNodes();
  }

  /// Call it whenever the codes have changed.
  void set_shortlists(PopularNodes popular) {
    shortlists = Shortlists::make(space, *slots, std::move(popular));
    occupations_listed = slots->occupations();
  }

  /// Makes the newcomers name `place(node)` for each node, or drop it if that is kNoNode.
  template <class Place>
  void rename_newcomers(Place place) {
    wanted_newcomers -=
        std::ranges::count(std::span(newcomers).first(wanted_newcomers), kNoNode, place);
    rename_nodes(newcomers, place);
  }

  /// The same for those, and for these lists, which become the shortlists.
  template <class Place>
  void rename_listed(PopularNodes popular, Place place) {
    rename_newcomers(place);
    for (std::vector<Node>& list : popular.lists) rename_nodes(list, place);
    rename_nodes(popular.recent, place);
    set_shortlists(std::move(popular));
  }

  /// Whether there are cells, and they hold all but a few of the nodes. They do not while a large
  /// add is under way, or if one was interrupted.
  [[nodiscard]] bool has_complete_cells() const {
    constexpr std::size_t kListedPerMissing = 100;
    if (!cells) return false;
    const std::size_t listed = cells->entries() / kCellsPerVector;
    return listed + listed / kListedPerMissing >= slots->sound_nodes();
  }

  [[nodiscard]] bool is_calibrated_on_queries() const {
    return calibration && calibration->size_with_witnesses > 0;
  }
};

}  // namespace vecmend
