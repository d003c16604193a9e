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
  /// Each is zero if it is not to count. A contrast below zero makes steps count instead.
  float usual_contrast = 0;
  float usual_centre_distance = 0;

  /// How many times less than usual the results stand out from the background. Such results lie in
  /// several regions, and a search that has exhausted one shows no sign of the others.
  [[nodiscard]] float faintness(float kth_cost) const {
    const float usual = usual_contrast * background.deviation;
    return usual > 0 ? excess(usual, background.mean - kth_cost) : 1;
  }

  /// How many times farther than usual a query lies from those that chose its shortlist. What they
  /// never found is missing from the list, and a scan of it shows no sign of that. The places of
  /// many results show more of it, so for them it counts for less.
  [[nodiscard]] float apartness(float centre_distance, std::size_t watched) const {
    constexpr float kPowerForHundred = 0.75F;
    if (!(usual_centre_distance > 0)) return 1;
    const float ratio = excess(centre_distance, usual_centre_distance);
    if (watched <= 10) return ratio;
    const float decades = std::min(1.0F, std::log10(static_cast<float>(watched) / 10));
    return std::pow(ratio, std::lerp(1.0F, kPowerForHundred, decades));
  }

 private:
  static float excess(float value, float over) {
    constexpr float kMostRatio = 20;
    if (value <= over) return 1;
    return over * kMostRatio > value ? value / over : kMostRatio;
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
           (rule.usual_contrast < 0 ? of_steps(++steps_) : of_faintness(rule, known_cost));
  }

  static float of_faintness(const StopRule& rule, float known_cost) {
    return kFaintnessWeight * std::log(rule.faintness(known_cost));
  }
  /// Takes its place in an index whose faint results are no harder to find than others.
  static float of_steps(std::size_t steps) { return -kStepWeight * static_cast<float>(steps); }

 private:
  /// A gain counts this much less with each later step.
  static constexpr float kFade = 0.6F;
  /// For each deviation of the background by which the walk has looked beyond its results.
  static constexpr float kGapWeight = 1.5F;
  static constexpr float kWidestGap = 4;
  static constexpr float kFaintnessWeight = 7;
  static constexpr float kStepWeight = 0.35F;

  std::size_t steps_ = 0;
  float late_ = 0;
  /// A run of steps with no gain says only so much.
  float floor_ = 0.1F;
};

/// The doubt of a scan of a shortlist falls as the scan outgrows the places of its results. Those
/// count as deeper by the query's apartness and the results' faintness.
class ShortlistDoubt {
 public:
  /// It is least for a scan that has found nothing yet.
  ShortlistDoubt(float apartness, std::size_t watched, float mean_place = 0)
      : depth_(apartness * (kPlacesPerResult * static_cast<float>(watched) + mean_place)) {}

  [[nodiscard]] float at(float length, float faintness) const {
    return kFall * std::log(faintness * depth_ / length);
  }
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
