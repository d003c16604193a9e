#include "storage/cost_spread.h"

#include <algorithm>
#include <array>
#include <cmath>

#include "storage/arithmetic.h"

namespace vecmend {
namespace {

/// The sample has this many vectors, unless they would have more values than this.
constexpr std::size_t kSpreadSampled = 2048;
constexpr std::size_t kMostValuesSampled = std::size_t{1} << 19;
/// A vector this many times as long as the median would decide the deviations alone.
constexpr float kOutlierRatio = 30;
constexpr std::size_t kAnchors = 2;

std::size_t axes_of(const Space& space) {
  return space.codes ? space.codes->codec().parameters().axes() : space.dim;
}

struct Point {
  std::vector<float> coordinates;
  std::array<double, kAnchors> biases{};
  float largest = 0;
};

std::vector<Point> sample_points(const Space& space, const Slots& slots) {
  const std::size_t count =
      std::min({slots.extent(), kSpreadSampled, kMostValuesSampled / space.dim});
  std::vector<Point> points;
  for (std::size_t i = 0; i < count; ++i) {
    const auto node = static_cast<Node>(i * slots.extent() / count);
    if (!slots.is_live(node)) continue;
    Point& point = points.emplace_back(Point{std::vector<float>(space.dim)});
    if (space.codes) {
      space.codes->unpack(node, point.coordinates.data());
      const CodeTrailer& trailer = space.codes->codec().trailer(space.codes->front(node).data());
      point.biases = {trailer.bias[0], trailer.bias[1]};
    } else {
      space.read(node, point.coordinates.data());
    }
    point.largest = max_magnitude(point.coordinates);
  }
  charge(8 * points.size() * space.dim);
  if (points.empty()) return points;
  std::ranges::stable_sort(points, {}, &Point::largest);
  const float limit = kOutlierRatio * points[points.size() / 2].largest;
  std::erase_if(points, [limit](const Point& point) { return point.largest > limit; });
  return points;
}

/// The sum of `term(i)`, in a form that vectorises.
template <class Term>
float sum_over(std::size_t count, Term term) {
  std::array<float, 8> sums{};
  std::size_t i = 0;
  for (; i + sums.size() <= count; i += sums.size()) {
    for (std::size_t lane = 0; lane < sums.size(); ++lane) sums[lane] += term(i + lane);
  }
  float total =
      ((sums[0] + sums[4]) + (sums[1] + sums[5])) + (sums[2] + sums[6]) + (sums[3] + sums[7]);
  for (; i < count; ++i) total += term(i);
  return total;
}

}  // namespace

std::size_t CostSpread::values_for(const Space& space) {
  return 2 * axes_of(space) + kAnchors * (axes_of(space) + 2);
}

CostSpread::CostSpread(const Space& space, const Slots& slots) : values_(values_for(space)) {
  std::vector<Point> points = sample_points(space, slots);
  const std::size_t axes = axes_of(space);
  const auto mean_of = [&](auto term) {
    std::vector<double> sums(axes);
    for (const Point& point : points) {
      for (std::size_t i = 0; i < axes; ++i) sums[i] += term(point, i);
    }
    for (double& sum : sums) sum /= static_cast<double>(std::max<std::size_t>(points.size(), 1));
    return sums;
  };
  const auto means =
      mean_of([](const Point& point, std::size_t i) { return point.coordinates[i]; });
  const auto centred = [&](const Point& point, std::size_t i) {
    return point.coordinates[i] - means[i];
  };
  const auto variances =
      mean_of([&](const Point& point, std::size_t i) { return std::pow(centred(point, i), 2); });
  float* next = std::ranges::transform(means, values_.data(), saturate).out;
  for (const double variance : variances) *next++ = saturate(std::sqrt(variance));
  if (!space.codes && space.metric == Metric::kL2) {
    for (Point& point : points)
      point.biases.fill(exact_cost(Metric::kL2, point.coordinates.data(), values_.data(), axes));
  }

  const auto count = static_cast<double>(points.size());
  for (std::size_t anchor = 0; anchor < kAnchors; ++anchor) {
    double mean = 0;
    double variance = 0;
    for (const Point& point : points) mean += point.biases[anchor] / count;
    for (const Point& point : points) variance += std::pow(point.biases[anchor] - mean, 2) / count;
    const auto covariances = mean_of([&](const Point& point, std::size_t i) {
      return (point.biases[anchor] - mean) * centred(point, i);
    });
    for (std::size_t i = 0; i < axes; ++i) {
      const double slope = variances[i] > 0 ? covariances[i] / variances[i] : 0;
      variance -= slope * covariances[i];
      *next++ = saturate(slope);
    }
    *next++ = saturate(mean);
    *next++ = saturate(std::max(variance, 0.0));
  }
}

Background CostSpread::background_of(const Probe& probe) const {
  const Space& space = probe.space();
  const std::size_t axes = axes_of(space);
  const float* means = values_.data();
  const float* deviations = means + axes;
  const float* slopes = deviations + axes + static_cast<std::size_t>(probe.anchor()) * (axes + 2);
  const float* query = space.codes ? probe.coded().on_axes.data() : probe.query().data();
  // With no codes, L2 is measured from the mean, which keeps the bias small.
  const bool is_centred = !space.codes && space.metric == Metric::kL2;
  const float factor = space.codes ? saturate(probe.coded().axes_factor) : is_centred ? 2 : 1;
  const float origin = is_centred ? 1 : 0;
  const float variance =
      slopes[axes + 1] + sum_over(axes, [=](std::size_t i) {
        const float part = deviations[i] * (factor * (query[i] - origin * means[i]) - slopes[i]);
        return part * part;
      });
  const float mean =
      slopes[axes] +
      (is_centred ? saturate(exact_cost(Metric::kL2, query, means, axes))
                  : -factor * sum_over(axes, [=](std::size_t i) { return query[i] * means[i]; }));
  if (!in_float_range(variance) || !std::isfinite(mean)) return {};
  return {mean, std::sqrt(variance)};
}

}  // namespace vecmend
