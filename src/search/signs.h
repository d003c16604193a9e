#pragma once

#include <cstddef>
#include <span>

#include "graph/rerank.h"
#include "graph/snapshot.h"

namespace vecmend {

/// A walk's signs come from this many of the nearest nodes that it found.
inline constexpr std::size_t kSignsNearest = 10;

/// A cost, on a scale that does not depend on the query's length.
float remoteness(const Probe& probe, double cost);

/// The first sign, which is known before the walk.
float offset_sign(const Probe& probe);

/// The signs of a walk that has just ended. A witness must not count the extra edges that were
/// added for witnesses.
Signs read_signs(const Graph& graph, const Probe& probe, const Walk& walk, bool is_witness);
/// The same for a search that has ranked at least kSignsNearest nodes.
Signs read_signs(const Graph& graph, const Probe& probe, std::span<const Hit> nearest,
                 bool is_witness);

/// Goes on for as long as the best k keep improving, and keeps enough candidates to read the signs.
Effort patient_effort(std::size_t patience, std::size_t k);

/// From this strangeness on, a query is of another kind, and no patience can be trusted.
inline constexpr float kAlien = 30;

/// How unlike the witnesses a query with these signs is.
float strangeness_of(const Snapshot& snapshot, const Familiarity& familiarity, const Signs& signs);

/// The patience that a walk ends with. The share that a query misses grows with its strangeness, so
/// its patience does too. Calibration measures the two together.
std::size_t graded_patience(std::size_t patience, float strangeness);

}  // namespace vecmend
