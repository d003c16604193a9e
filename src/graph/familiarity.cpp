#include "graph/familiarity.h"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>
#include <vector>

namespace vecmend {
namespace {

/// A spread is measured to this quantile, which lies this many deviations out on a Gaussian.
constexpr double kUpperQuantile = 0.93;
constexpr float kUpperDeviations = 1.48F;
/// A sign that hardly varies counts as varying by this share of its size.
constexpr float kLeastSpread = 1e-3F;
/// Signs that go together, or have long tails, add up to more than Gaussian ones would. Strangeness
/// is scaled down until these shares of the witnesses are within these bounds.
constexpr std::array<std::pair<double, float>, 2> kBounds{{{0.9, 4}, {0.99, 12}}};
constexpr float kLargest = 1e15F;
/// In spreads, so that no one witness decides the slope.
constexpr float kWidestFitted = 3;
constexpr double kSteepestSlope = 0.8;

float quantile(std::vector<float>& values, double share) {
  const auto place =
      values.begin() + static_cast<std::ptrdiff_t>(share * static_cast<double>(values.size()));
  std::ranges::nth_element(values, place);
  return *place;
}

/// If misses grow exponentially with a Gaussian sign, the mean sign of a miss lies above that of
/// all by the slope times the variance. A standard error or so is held back.
float slope_of_misses(std::span<const float> signs, std::span<const double> recalls) {
  const auto count = static_cast<double>(signs.size());
  const double mean = std::accumulate(signs.begin(), signs.end(), 0.0) / count;
  double variance = 0;
  double missed = 0;
  double shift = 0;
  double noise = 0;
  for (std::size_t i = 0; i < signs.size(); ++i) {
    const double centred = signs[i] - mean;
    variance += centred * centred / count;
    missed += 1 - recalls[i];
    shift += (1 - recalls[i]) * centred;
    noise += std::pow((1 - recalls[i]) * centred, 2);
  }
  if (!(missed * variance > 0)) return 0;
  return static_cast<float>(
      std::clamp((shift - std::sqrt(noise)) / (missed * variance), 0.0, kSteepestSlope));
}

}  // namespace

Familiarity Familiarity::of(std::span<const Signs> witnesses, std::span<const double> recalls) {
  Familiarity known;
  if (witnesses.empty()) return known;
  std::vector<float> values(witnesses.size());
  for (std::size_t sign = 0; sign < known.usual.size(); ++sign) {
    std::ranges::transform(witnesses, values.begin(),
                           [&](const Signs& signs) { return signs[sign]; });
    const float median = known.usual[sign] = quantile(values, 0.5);
    const float spread = (quantile(values, kUpperQuantile) - median) / kUpperDeviations;
    known.inverse_spreads[sign] =
        1 / std::max({spread, kLeastSpread * std::fabs(median), 1 / kLargest});
  }
  known.scale = 1;
  std::ranges::transform(witnesses, values.begin(),
                         [&](const Signs& signs) { return known.strangeness(signs); });
  for (const auto& [share, bound] : kBounds)
    known.scale = std::min(known.scale, bound / std::max(bound, quantile(values, share)));
  std::ranges::transform(witnesses, values.begin(), [&](const Signs& signs) {
    return std::clamp(known.excess(kRemotenessSign, signs[kRemotenessSign]), -kWidestFitted,
                      kWidestFitted);
  });
  known.remoteness_slope = slope_of_misses(values, recalls);
  return known;
}

float Familiarity::strangeness(std::size_t sign, float value) const {
  const float above = std::clamp(excess(sign, value), 0.0F, kLargest);
  return scale * above * above;
}

float Familiarity::strangeness(const Signs& signs) const {
  float sum = 0;
  for (std::size_t sign = 0; sign < signs.size(); ++sign) sum += strangeness(sign, signs[sign]);
  return sum;
}

}  // namespace vecmend
