#pragma once

// A search's doubt is about the logarithm of the share of its answers that it is still missing. It
// is read from the search itself, so it needs no likeness to a log. Calibration finds the limit
// that it must come down to for each recall. These formulas are part of the file format, since a
// saved limit holds only for them.

#include <algorithm>
#include <cmath>
#include <cstddef>

#include "graph/calibration.h"

namespace vecmend {

/// When a search has settled.
struct StopRule {
  float limit = 0;
  /// Takes its place once a filter is seen to hide far more of the nearest than its share.
  float strict_limit = 0;
  Background background{};
  /// Zero if remoteness is not to count.
  float usual_contrast = 0;

  /// The doubt that comes of results which stand out from the background less than usual. Those
  /// lie in several regions, and a search that has exhausted one shows no sign of the others.
  [[nodiscard]] float remoteness(float kth_cost) const {
    constexpr float kWeight = 7;
    constexpr float kMostRatio = 20;
    const float usual = usual_contrast * background.deviation;
    const float lead = background.mean - kth_cost;
    if (!(usual > 0) || lead >= usual) return 0;
    return kWeight * std::log(lead * kMostRatio > usual ? usual / lead : kMostRatio);
  }
};

/// Reads a walk's doubt after each step, in which its list has grown by kGrowth.
class WalkDoubt {
 public:
  static constexpr double kGrowth = 1.3;
  /// Doubt seldom falls faster than this, for each factor of e in a search's work.
  static constexpr float kSteepestFall = 3;

  /// `gains` is the share of the watched results that this step replaced. The costs are those of
  /// the result whose contrast is known, of the last candidate that was expanded, and of the last
  /// watched result.
  float after_step(const StopRule& rule, float gains, float known_cost, float last_cost,
                   float kth_cost) {
    late_ = kFade * late_ + std::min(gains, 1.0F);
    floor_ /= static_cast<float>(kGrowth);
    const float gap =
        rule.background.deviation > 0 ? (last_cost - kth_cost) / rule.background.deviation : 0;
    return std::log(late_ + floor_) -
           kGapWeight * std::max(-kWidestGap, std::min(kWidestGap, gap)) +
           rule.remoteness(known_cost);
  }

 private:
  /// A gain counts this much less with each later step.
  static constexpr float kFade = 0.6F;
  /// For each deviation of the background by which the walk has looked beyond its results.
  static constexpr float kGapWeight = 1.5F;
  static constexpr float kWidestGap = 4;

  float late_ = 0;
  /// A run of steps with no gain says only so much.
  float floor_ = 0.1F;
};

/// The doubt of a scan of a shortlist falls as the scan outgrows the places of its results.
class ShortlistDoubt {
 public:
  /// It is least for a scan that has found nothing yet.
  explicit ShortlistDoubt(std::size_t watched, float mean_place = 0)
      : depth_(kPlacesPerResult * static_cast<float>(watched) + mean_place) {}

  [[nodiscard]] float at(float length) const { return kFall * std::log(depth_ / length); }
  [[nodiscard]] float depth() const { return depth_; }

  /// How many times its depth a scan must be long, to be down to this limit, and the reverse.
  static float ratio_for(float limit) { return std::exp(-limit / kFall); }
  static float limit_for(float ratio) { return -kFall * std::log(ratio); }

 private:
  static constexpr float kFall = 2;
  static constexpr float kPlacesPerResult = 8;

  float depth_;
};

}  // namespace vecmend
