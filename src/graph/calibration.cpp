#include "graph/calibration.h"

#include <algorithm>
#include <cmath>

#include "storage/arithmetic.h"

namespace vecmend {
namespace {

/// A curve is drawn on from its last two points as far as this share missed.
constexpr double kFinestMiss = 0.0009;
/// Each halving of the misses past the curve's end takes at least this much off the limit.
constexpr float kLeastFallPerHalving = 1.5F;
/// Strangeness begins this many spreads from the usual signs, and is whole this many further out.
constexpr float kUsualSpreads = 1.5F;
constexpr float kStrangeSpreads = 4;

/// The place of k among 1, 10 and 100.
float place_of(std::size_t k) {
  return std::min(std::log10(static_cast<float>(k)), 2.0F);
}

DoubtLimits between(DoubtLimits a, DoubtLimits b, float share) {
  return {std::lerp(a.usual, b.usual, share), std::lerp(a.strange, b.strange, share),
          std::max(a.steepness, b.steepness)};
}

}  // namespace

std::optional<DoubtLimits> RecallCurve::limits_for(std::size_t k, double recall) const {
  const double miss = std::min(1 - recall, kMisses.front());
  if (miss < kFinestMiss) return std::nullopt;
  std::size_t point = 1;
  while (point + 1 < kMisses.size() && kMisses[point] > miss) ++point;
  const auto share = static_cast<float>(std::log(miss / kMisses[point - 1]) /
                                        std::log(kMisses[point] / kMisses[point - 1]));
  const auto limits_at = [&](float size) {
    const auto& row = limits[static_cast<std::size_t>(size)];
    const DoubtLimits drawn = between(row[point - 1], row[point], share);
    const float fall = kLeastFallPerHalving * (share - 1);
    return share <= 1
               ? drawn
               : DoubtLimits{std::min(drawn.usual, row[point].usual - fall),
                             std::min(drawn.strange, row[point].strange - fall), drawn.steepness};
  };
  const float place = place_of(k);
  // If the first step is enough for one size, its limit says too little to draw a line from.
  const DoubtLimits found = limits_at(place).or_stricter(limits_at(std::ceil(place)));
  return found.usual > kUnreachable ? std::optional(found) : std::nullopt;
}

Signs signs_of(const Probe& probe, Background background) {
  constexpr float kTiny = 1e-30F;
  // Under inner product, the slope takes the query's length out.
  const double mean = probe.space().codes && probe.coded().slope > 0
                          ? probe.estimate(background.mean) / probe.coded().slope
                          : 0;
  return {std::log(std::max(kTiny, saturate(probe.offset()))),
          std::log(std::max(kTiny, background.deviation)), saturate(mean)};
}

float Familiarity::strangeness(const Probe& probe, Background background) const {
  if (inverse_spreads[0] == 0 || static_cast<float>(probe.anchor()) != anchor) return 1;
  const Signs signs = signs_of(probe, background);
  float squares = 0;
  for (std::size_t i = 0; i < signs.size(); ++i) {
    const float spreads = (signs[i] - usual[i]) * inverse_spreads[i];
    squares += spreads * spreads;
  }
  // In this order, a NaN comes out as one.
  return std::max(0.0F, std::min(1.0F, (std::sqrt(squares) - kUsualSpreads) / kStrangeSpreads));
}

float Calibration::usual_contrast(std::size_t k) const {
  return std::lerp(usual_contrasts[0], usual_contrasts[1], std::max(place_of(k) - 1, 0.0F));
}

}  // namespace vecmend
