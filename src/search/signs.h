#pragma once

#include <cstddef>
#include <span>

#include "graph/snapshot.h"
#include "scan/rerank.h"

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

/// What its signs say of a query.
class Grade {
 public:
  Grade(const Snapshot& snapshot, const Familiarity& familiarity, Anchor anchor, const Signs& signs,
        bool is_witness);

  /// How unlike the witnesses it is.
  [[nodiscard]] float strangeness() const { return strangeness_; }

  /// The patience that a walk ends with. The share that a query misses grows with its signs, so its
  /// patience does too. Calibration measures the two together.
  [[nodiscard]] std::size_t patience_for(std::size_t patience) const;

 private:
  float strangeness_;
  /// The logarithm of the factor that remoteness and lean call for.
  float growth_;
};

}  // namespace vecmend
