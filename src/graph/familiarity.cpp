#include "graph/familiarity.h"

#include <algorithm>
#include <cmath>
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

float quantile(std::vector<float>& values, double share) {
  const auto place =
      values.begin() + static_cast<std::ptrdiff_t>(share * static_cast<double>(values.size()));
  std::ranges::nth_element(values, place);
  return *place;
}

}  // namespace

Familiarity Familiarity::of(std::span<const Signs> witnesses) {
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
  return known;
}

float Familiarity::strangeness(std::size_t sign, float value) const {
  const float excess = std::clamp((value - usual[sign]) * inverse_spreads[sign], 0.0F, kLargest);
  return scale * excess * excess;
}

float Familiarity::strangeness(const Signs& signs) const {
  float sum = 0;
  for (std::size_t sign = 0; sign < signs.size(); ++sign) sum += strangeness(sign, signs[sign]);
  return sum;
}

}  // namespace vecmend
