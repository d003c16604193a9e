#include "storage/code_size.h"

#include <algorithm>
#include <cmath>
#include <limits>

#include "kernels/kernels.h"
#include "platform/buffer.h"
#include "storage/sketcher.h"

namespace vecmend {
namespace {

/// The share of a Gaussian's variance that four bits lose.
constexpr double kNibbleLoss = 0.0115;
/// The noise that a code may have, as a share of the gap between neighbours.
constexpr double kTolerance = 0.06;
// Multiples of that: for queries among the data when the log's lie elsewhere, and for a front
// alone.
constexpr double kDataBesideLog = 2;
constexpr double kFrontAlone = 5;
/// And for a code that is short of room, or is to save memory. The rerank then reads more vectors.
constexpr double kShortOfRoom = 3.5;
constexpr double kSavingMemory = 7;

/// A sketch may be this noisy, on the same scale, and must be this many times shorter than the
/// code.
constexpr double kSketchTolerance = 0.42;
constexpr std::size_t kSketchRatio = 3;

/// The median, over the trial queries, of a score's noise as a share of the gap between neighbours.
/// `error_of(axis)` is the variance of the error on an axis.
template <class ErrorOf>
double median_noise(std::span<const AxisWeights> trials, std::size_t axes, ErrorOf error_of) {
  std::vector<double> variances;
  for (const AxisWeights& weights : trials) {
    double sum = 0;
    for (std::size_t i = 0; i < axes; ++i) sum += weights[i] * error_of(i);
    variances.push_back(sum);
  }
  if (variances.empty()) return 0;
  const auto middle = variances.begin() + std::ssize(variances) / 2;
  std::ranges::nth_element(variances, middle);
  return std::sqrt(*middle);
}

double noise(std::span<const AxisSpread> axes, std::span<const AxisWeights> trials, CodeSize size) {
  return median_noise(trials, axes.size(), [&](std::size_t i) {
    if (i < size.byte_axes) return double{axes[i].byte_step} * axes[i].byte_step / 12;
    const double whole = double{axes[i].deviation} * axes[i].deviation;
    return i < size.byte_axes + size.nibble_axes ? kNibbleLoss * whole : whole;
  });
}

}  // namespace

std::optional<CodeSize> choose_code_size(std::span<const AxisSpread> axes,
                                         std::span<const AxisWeights> among_data,
                                         std::span<const AxisWeights> from_log, AxesKind kind,
                                         CodeRoom room) {
  // At most 1 for a code that is good enough.
  const auto excess = [&](CodeSize size) {
    const double allowance = from_log.empty() ? 1 : kDataBesideLog;
    return std::max(noise(axes, among_data, size) / allowance, noise(axes, from_log, size)) /
           kTolerance;
  };
  const std::size_t dim = axes.size() - (kind == AxesKind::kLeading ? 1 : 0);
  const double when_short = room.saves_memory ? kSavingMemory : kShortOfRoom;
  const std::size_t most_lines = round_up(dim + sizeof(CodeTrailer), kCacheLine) / kCacheLine;
  const auto size_of = [dim](std::size_t byte_lines, std::size_t lines) {
    const std::size_t byte_axes = byte_lines * kCacheLine - sizeof(CodeTrailer);
    return CodeSize{byte_axes, std::min(dim - byte_axes, 2 * kCacheLine * (lines - byte_lines))};
  };
  for (std::size_t lines = 1; kind != AxesKind::kUnordered && lines < most_lines; ++lines) {
    for (std::size_t byte_lines = 1; byte_lines <= lines; ++byte_lines) {
      CodeSize size = size_of(byte_lines, lines);
      if (excess(size) > (lines < room.lines ? 1 : when_short)) continue;
      // Memory delivers two adjacent lines for little more than the price of one.
      std::size_t front = round_up(byte_lines, 2);
      while (front < lines && excess(size_of(byte_lines, front)) > kFrontAlone) front += 2;
      size.back_lines = front + 2 <= lines ? lines - front : 0;
      return size;
    }
  }
  if (kind == AxesKind::kLeading) return std::nullopt;
  return CodeSize{.byte_axes = dim, .excess = excess({dim})};
}

std::size_t choose_sketch_lines(std::span<const float> deviations,
                                std::span<const AxisWeights> trials, std::size_t code_lines) {
  for (std::size_t lines = 1; !trials.empty() && kSketchRatio * lines <= code_lines; ++lines) {
    const auto error_of = [&](std::size_t i) {
      return double{deviations[i]} * deviations[i] *
             (i < Sketcher::axes_in(lines) ? Sketcher::kLoss : 1);
    };
    if (median_noise(trials, deviations.size(), error_of) <= kSketchTolerance) return lines;
  }
  return 0;
}

}  // namespace vecmend
