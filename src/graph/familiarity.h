#pragma once

#include <array>
#include <cstddef>
#include <span>

namespace vecmend {

/// What a walk can tell of its query for next to nothing. Each grows with strangeness: the query's
/// offset from the log, how far its results are, how alike their costs are, how few extra edges
/// they have, and how far it leans from the log towards the data.
using Signs = std::array<float, 5>;
inline constexpr std::size_t kOffsetSign = 0;
inline constexpr std::size_t kRemotenessSign = 1;
inline constexpr std::size_t kFlatnessSign = 2;
inline constexpr std::size_t kLeanSign = 4;

/// The signs that witnesses show. Patience is calibrated on them, so it holds only for a query that
/// shows the like. Its floats, in this order, are part of the file format.
struct Familiarity {
  /// `recalls` are what the witnesses got with one patience.
  static Familiarity of(std::span<const Signs> witnesses, std::span<const double> recalls);

  /// The squared distance from the usual signs, in spreads, counting only those above them. It
  /// is scaled so that one witness in ten is above 4, and few are above 16.
  [[nodiscard]] float strangeness(const Signs& signs) const;
  /// The part of that which one sign accounts for.
  [[nodiscard]] float strangeness(std::size_t sign, float value) const;
  /// How many spreads one sign lies above the usual.
  [[nodiscard]] float excess(std::size_t sign, float value) const {
    return (value - usual[sign]) * inverse_spreads[sign];
  }
  [[nodiscard]] bool is_known() const { return scale > 0; }

  Signs usual{};
  Signs inverse_spreads{};
  /// Zero if no signs are known.
  float scale = 0;
  /// How fast the logarithm of the share missed grows with each spread of remoteness, if it does.
  float remoteness_slope = 0;
};

}  // namespace vecmend
