#include "write/regions.h"

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <numeric>

#include "lists/kmeans.h"
#include "platform/parallel.h"
#include "storage/arithmetic.h"

namespace vecmend {
namespace {

constexpr const char* kArranging = "arranging";

/// The codes and edges of a region of this size fit in a core's cache.
constexpr double kVectorsPerRegion = 1024;
/// The vectors are split this many ways at most, and then each part is split again.
constexpr std::size_t kMostParts = kMostColumns;
constexpr std::size_t kSampledPerRegion = 16;
constexpr std::size_t kRoutedPerRun = 256;

/// The parts of the parts of a split by k-means.
class Regions {
 public:
  Regions(std::span<const float> sample, std::size_t parts, std::size_t dim, Random& random,
          const WorkOptions& work)
      : coarse_(Metric::kL2, dim, parts), fine_(parts, coarse_) {
    const auto read = [&](std::size_t point, std::span<float> out) {
      std::ranges::copy(sample.subspan(point * dim, dim), out.begin());
    };
    std::vector<std::uint32_t> points(sample.size() / dim);
    std::iota(points.begin(), points.end(), 0);
    random.keep(points, points.size());
    run_whole(work, [&](Slice& slice) { return coarse_.train(slice, points, read); });
    std::vector<std::vector<std::uint32_t>> members(parts);
    for (const std::uint32_t point : points)
      members[coarse_.cluster_of(sample.subspan(point * dim, dim))].push_back(point);
    parallel_for(parts, work, kArranging, [&](std::size_t part) {
      run_whole({1}, [&](Slice& slice) { return fine_[part].train(slice, members[part], read); });
    });
  }

  [[nodiscard]] std::size_t count() const { return fine_.size() * fine_.size(); }

  [[nodiscard]] std::size_t of(std::span<const float> point) const {
    const std::size_t part = coarse_.cluster_of(point);
    return part * fine_.size() + fine_[part].cluster_of(point);
  }

 private:
  CoarseQuantizer coarse_;
  std::vector<CoarseQuantizer> fine_;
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
                      region_of[i] = static_cast<std::uint16_t>(regions.of(vector));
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
