#include "graph/recall_table.h"

#include <algorithm>
#include <cmath>

namespace vecmend {
namespace {

/// A target this little above all that was measured gets more patience.
constexpr double kNearEnough = 0.004;
/// An index outgrows its table while a large add is under way, or if that was interrupted.
constexpr double kMostGrowth = 1.5;
// The ladder starts at this patience and grows by this ratio. Both are part of the file format.
constexpr double kLeastPatience = 3;
constexpr double kRungRatio = 1.6;
/// It has at least this many rungs, and goes on up to one part in this many of the index.
constexpr std::size_t kFewestRungs = 20;
constexpr double kSizePerTopPatience = 64;

/// The logarithm of the share missed falls about linearly between rungs, so that is what is
/// interpolated.
double log_missed(double recall) {
  return std::log(std::max(1 - recall, 1e-4));
}

std::optional<double> patience_on(const std::vector<float>& recalls, double target) {
  const auto above = std::ranges::lower_bound(recalls, target);
  const auto rung = static_cast<std::size_t>(above - recalls.begin());
  if (above == recalls.end()) {
    if (recalls.empty() || recalls.back() < target - kNearEnough) return std::nullopt;
    return RecallTable::patience_at(rung + 1);
  }
  if (rung == 0) return RecallTable::patience_at(0);
  const double drop = log_missed(above[-1]) - log_missed(*above);
  const double share = drop > 0 ? (log_missed(above[-1]) - log_missed(target)) / drop : 1;
  return std::lerp(RecallTable::patience_at(rung - 1), RecallTable::patience_at(rung), share);
}

}  // namespace

double RecallTable::patience_at(std::size_t rung) {
  return std::round(kLeastPatience * std::pow(kRungRatio, static_cast<double>(rung)));
}

std::size_t RecallTable::rungs_for(std::size_t index_size) {
  std::size_t rungs = kFewestRungs;
  while (kSizePerTopPatience * patience_at(rungs) <= static_cast<double>(index_size)) ++rungs;
  return rungs;
}

std::optional<std::size_t> RecallTable::patience_for(std::size_t k, double recall,
                                                     std::size_t size_now) const {
  if (recall >= 1 || k > kSizes.back() ||
      static_cast<double>(size_now) > kMostGrowth * static_cast<double>(index_size)) {
    return std::nullopt;
  }
  const double position = std::log10(static_cast<double>(k));
  const std::optional<double> low =
      patience_on(recalls[static_cast<std::size_t>(position)], recall);
  const std::optional<double> high =
      patience_on(recalls[static_cast<std::size_t>(std::ceil(position))], recall);
  if (!low || !high) return std::nullopt;
  return static_cast<std::size_t>(
      std::ceil(std::lerp(*low, *high, position - std::floor(position))));
}

bool CellTable::favours_cells(std::size_t k, double recall) const {
  const double position = std::round(std::log10(static_cast<double>(k)));
  return recall >=
         cheaper_from[std::min(static_cast<std::size_t>(position), cheaper_from.size() - 1)];
}

}  // namespace vecmend
