#include "write/regions.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>
#include <numeric>

#include "kernels/kernels.h"
#include "platform/parallel.h"
#include "storage/arithmetic.h"

namespace vecmend {
namespace {

constexpr const char* kArranging = "arranging";

/// The codes and edges of a region of this size fit in a core's cache.
constexpr double kVectorsPerRegion = 1024;
/// The vectors are split this many ways at most, and then each part is split again.
constexpr std::size_t kMostParts = 64;
constexpr std::size_t kSampledPerRegion = 16;
constexpr std::size_t kSplitRounds = 5;
constexpr std::size_t kRoutedPerRun = 256;

/// A split of space by k-means.
class Split {
 public:
  Split() = default;

  /// The points come in random order. With none, all of space is one part.
  Split(std::span<const float* const> points, std::size_t parts, std::size_t dim) : dim_(dim) {
    for (const float* point : points.first(std::min(parts, points.size())))
      centres_.insert(centres_.end(), point, point + dim);
    for (std::size_t round = 0; round < kSplitRounds; ++round) move_centres(points);
  }

  [[nodiscard]] std::size_t part_of(const float* point) const {
    if (centres_.empty()) return 0;
    std::array<float, kMostParts> room{};
    const std::span<float> costs = std::span(room).first(centres_.size() / dim_);
    kernels().squared_l2_block(point, 1, centres_.data(), costs.size(), dim_, costs.data());
    return static_cast<std::size_t>(std::ranges::min_element(costs) - costs.begin());
  }

 private:
  void move_centres(std::span<const float* const> points) {
    std::vector<double> sums(centres_.size());
    std::array<double, kMostParts> sizes{};
    for (const float* point : points) {
      const std::size_t part = part_of(point);
      ++sizes[part];
      for (std::size_t i = 0; i < dim_; ++i) sums[part * dim_ + i] += point[i];
    }
    for (std::size_t i = 0; i < sums.size(); ++i) {
      if (sizes[i / dim_] > 0) centres_[i] = saturate(sums[i] / sizes[i / dim_]);
    }
  }

  std::size_t dim_ = 0;
  std::vector<float> centres_;
};

/// The parts of the parts of a split.
class Regions {
 public:
  Regions(std::span<const float> sample, std::size_t parts, std::size_t dim, Random& random,
          const WorkOptions& work)
      : fine_(parts) {
    std::vector<const float*> points;
    for (std::size_t first = 0; first < sample.size(); first += dim)
      points.push_back(&sample[first]);
    random.keep(points, points.size());
    coarse_ = Split(points, parts, dim);
    std::vector<std::vector<const float*>> members(parts);
    for (const float* point : points) members[coarse_.part_of(point)].push_back(point);
    parallel_for(parts, work, kArranging,
                 [&](std::size_t part) { fine_[part] = Split(members[part], parts, dim); });
  }

  [[nodiscard]] std::size_t count() const { return fine_.size() * fine_.size(); }

  [[nodiscard]] std::size_t of(const float* point) const {
    const std::size_t part = coarse_.part_of(point);
    return part * fine_.size() + fine_[part].part_of(point);
  }

 private:
  Split coarse_;
  std::vector<Split> fine_;
};

Regions fit_regions(Metric metric, VectorsView vectors, std::span<const std::size_t> rows,
                    Random& random, const WorkOptions& work) {
  const std::size_t dim = vectors.dim();
  const double wanted = std::ceil(std::sqrt(static_cast<double>(rows.size()) / kVectorsPerRegion));
  const std::size_t parts =
      std::clamp<std::size_t>(static_cast<std::size_t>(wanted), 1, kMostParts);
  std::vector<std::size_t> picks = random.sample(rows.size(), kSampledPerRegion * parts * parts);
  std::ranges::sort(picks);  // since the input may lie on a disk
  std::vector<float> sample(picks.size() * dim);
  parallel_for(picks.size(), work, kArranging, [&](std::size_t i) {
    read_for(metric, vectors, rows[picks[i]], {&sample[i * dim], dim});
  });
  return {sample, parts, dim, random, work};
}

}  // namespace

std::vector<Node> slots_by_region(std::vector<Node> slots, Metric metric, VectorsView vectors,
                                  std::span<const std::size_t> rows, Random& random,
                                  const WorkOptions& work) {
  const Regions regions = fit_regions(metric, vectors, rows, random, work);
  std::vector<std::uint16_t> region_of(rows.size());
  parallel_ranges(rows.size(), kRoutedPerRun, work, kArranging,
                  [&](std::size_t first, std::size_t last) {
                    std::vector<float> vector(vectors.dim());
                    for (std::size_t i = first; i < last; ++i) {
                      read_for(metric, vectors, rows[i], vector);
                      region_of[i] = static_cast<std::uint16_t>(regions.of(vector.data()));
                    }
                  });

  std::vector<std::size_t> next(regions.count());
  for (const std::uint16_t region : region_of) ++next[region];
  std::exclusive_scan(next.begin(), next.end(), next.begin(), std::size_t{0});
  std::ranges::sort(slots);
  std::vector<Node> dealt;
  dealt.reserve(rows.size());
  for (const std::uint16_t region : region_of) dealt.push_back(slots[next[region]++]);
  return dealt;
}

}  // namespace vecmend
