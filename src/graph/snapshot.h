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
  std::shared_ptr<const Shortlist> shortlist;
  /// For queries like the log: one for each Anchor, which is empty if few witnesses have that one.
  std::array<RecallTable, 2> recall_tables;
  /// For all other queries.
  SettlingTable settling_table;
  /// Searches allow themselves this many times fewer misses, if audits have found that they must.
  float strictness = 1;
  bool has_been_swept = false;
  /// Above zero in a tau-MNG, whose pruning it relaxes.
  double tau = 0;

  [[nodiscard]] bool is_start(Node node) const { return std::ranges::count(starts, node) > 0; }

  /// Where a search for an answer begins.
  [[nodiscard]] Origin origin_for(const Probe& probe) const {
    if (!shortlist || probe.anchor() != Anchor::kLog) return {starts};
    return {std::span(starts).first(1), shortlist.get()};
  }

  [[nodiscard]] std::vector<Node> shortlisted() const {
    return shortlist ? std::vector(shortlist->nodes().begin(), shortlist->nodes().end())
                     : std::vector<Node>();
  }

  /// Call it whenever the codes or the capacity have changed, since a shortlist holds copies of
  /// codes.
  void set_shortlist(std::vector<Node> nodes) {
    const bool usable = !nodes.empty() && Shortlist::suits(space);
    shortlist = usable
                    ? std::make_shared<Shortlist>(*space.codes, std::move(nodes), slots->capacity())
                    : nullptr;
  }

  [[nodiscard]] bool is_calibrated_on_queries() const {
    return !recall_tables[0].empty() || !recall_tables[1].empty();
  }
};

}  // namespace vecmend
