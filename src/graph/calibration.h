#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <optional>

#include "storage/cost_spread.h"

namespace vecmend {

/// A search for a recall among this many vectors, or fewer, is exhaustive.
inline constexpr std::size_t kFewestToWalk = 500;

/// Where a search gets its first candidates. The first few have a recall curve each.
enum class Seeds : std::uint8_t { kStarts, kCells, kShortlist, kFullList, kEverything };
inline constexpr std::size_t kCurves = 3;

/// The doubt at which a search may stop.
struct DoubtLimits {
  /// For a query whose signs are usual, and for any query.
  float usual = 0;
  float strange = 0;
  /// How much of the way from the one to the other each unit of strangeness goes.
  float steepness = 1;

  [[nodiscard]] float at(float strangeness) const {
    return usual + std::min(1.0F, steepness * strangeness) * (strange - usual);
  }
  [[nodiscard]] DoubtLimits or_stricter(DoubtLimits other) const {
    return {std::min(usual, other.usual), std::min(strange, other.strange),
            std::max(steepness, other.steepness)};
  }
};

/// The limits that deliver each recall. Its floats, in this order, are part of the file format.
struct RecallCurve {
  static constexpr std::array<std::size_t, 3> kSizes{1, 10, 100};
  static constexpr std::array kMisses{0.5, 0.2, 0.1, 0.05, 0.02, 0.01, 0.005};
  /// No search comes down to this.
  static constexpr float kUnreachable = -40;

  /// For each k, and each share that may be missed.
  std::array<std::array<DoubtLimits, kMisses.size()>, kSizes.size()> limits{};

  /// Nothing, if only a scan delivers this recall.
  [[nodiscard]] std::optional<DoubtLimits> limits_for(std::size_t k, double recall) const;
};

/// What is known of a query before any search: the logarithms of its offset from its anchor and of
/// its background's deviation, and that background's mean.
using Signs = std::array<float, 3>;
Signs signs_of(const Probe& probe, Background background);

/// The signs that the usual queries show: the witnesses, or else made-up ones. Its floats, in this
/// order, are part of the file format.
struct Familiarity {
  Signs usual{};
  /// Zero if no signs are known.
  Signs inverse_spreads{};
  /// The number of their Anchor.
  float anchor = 0;

  /// Zero for a query like most of them, and one for a query like none.
  [[nodiscard]] float strangeness(const Probe& probe, Background background) const;
};

/// What has been measured of an index's searches. Immutable once it is shared.
struct Calibration {
  /// How many vectors the index held then, and when it last had witnesses. The second is zero if
  /// only made-up queries were tried.
  std::size_t index_size = 0;
  std::size_t size_with_witnesses = 0;
  CostSpread spread{};
  Familiarity familiarity{};
  /// How many deviations of their backgrounds the 10th and the 100th result of most queries lie
  /// below its mean. They are below zero if steps count in place of faintness.
  std::array<float, 2> usual_contrasts{};
  /// How many more full vectors than its results a scan of the codes reads, for most queries.
  float scan_reads = 0;
  /// The squared distance from a witness to the centre of its shortlist, for one of the nearer.
  float usual_centre_distance = 0;
  std::array<std::optional<RecallCurve>, kCurves> curves{};

  [[nodiscard]] float usual_contrast(std::size_t k) const;
};

}  // namespace vecmend
