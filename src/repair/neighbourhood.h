#pragma once

#include <cstddef>
#include <span>
#include <vector>

#include "graph/graph.h"
#include "repair/hardness.h"
#include "storage/brute_force.h"
#include "storage/point_set.h"
#include "storage/space.h"
#include "support/random.h"

namespace vecmend {

/// Each query's `depth` nearest among `nodes`, nearest first, by brute force.
std::vector<std::vector<Node>> exact_neighbours(const Space& space, std::span<const Node> nodes,
                                                std::size_t queries, const RowReader& read_query,
                                                std::size_t depth, const WorkOptions& work);

/// The edges among these nodes, which are in order of rank.
RankedSubgraph ranked_subgraph(const Graph& graph, std::span<const Node> nodes);

/// For NGFix+: the order in which some query nearby would rank a query's neighbours. Its first half
/// takes in a few from the second.
std::vector<Node> perturbed_ranking(const PointSet& points, std::span<const Node> nearest_first,
                                    Random& random);

}  // namespace vecmend
