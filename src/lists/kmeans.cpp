#include "lists/kmeans.h"

#include <algorithm>
#include <numeric>

#include "storage/arithmetic.h"

namespace vecmend {
namespace {

constexpr const char* kClusteringStage = "clustering";
constexpr std::size_t kPlacedPerRun = 16;
constexpr std::size_t kCoarseRounds = 6;

}  // namespace

Job Membership::place(Slice& slice, std::span<const std::uint32_t> points, std::size_t clusters,
                      std::size_t each, Assign assign) {
  const std::size_t count = each * points.size();
  const Buffer<std::uint32_t> chosen(count);
  co_await slice.for_ranges(points.size(), kPlacedPerRun, kClusteringStage,
                            [&](std::size_t first, std::size_t last) {
                              assign(points.subspan(first, last - first), &chosen[each * first]);
                            });
  sizes_.assign(clusters, 0);
  co_await slice.in_order(count, [&](std::size_t i) { ++sizes_[chosen[i]]; });
  ends_.resize(clusters);
  std::exclusive_scan(sizes_.begin(), sizes_.end(), ends_.begin(), std::size_t{0});
  members_ = Buffer<std::uint32_t>(count);
  co_await slice.in_order(count,
                          [&](std::size_t i) { members_[ends_[chosen[i]]++] = points[i / each]; });
}

Job KMeans::run(Slice& slice, std::span<const std::uint32_t> points) const {
  co_await slice.for_each(std::min(clusters, points.size()), kClusteringStage,
                          [&](std::size_t cluster) { move(cluster, points.subspan(cluster, 1)); });
  Membership membership;
  for (const std::size_t used : rounds) {
    co_await membership.place(slice, points.first(std::min(points.size(), used)), clusters, 1,
                              assign);
    co_await slice.for_each(clusters, kClusteringStage, [&](std::size_t cluster) {
      if (membership.sizes()[cluster] > 0) move(cluster, membership.of(cluster));
    });
  }
}

CoarseQuantizer::CoarseQuantizer(Metric metric, std::size_t dim, std::size_t count,
                                 std::span<const float> centres)
    : metric_(metric),
      dim_(dim),
      count_(count),
      columns_(round_up(count, kColumnStep)),
      choose_(metric == Metric::kL2 ? kernels().least_squared_l2 : kernels().greatest_dot),
      matrix_(dim * columns_) {
  for (std::size_t i = 0; i < centres.size() / dim; ++i) set(i, centres.subspan(i * dim, dim));
}

// Columns past the last repeat the first, and so lose every tie.
void CoarseQuantizer::set(std::size_t cluster, std::span<const float> centre) {
  for (std::size_t i = 0; i < dim_; ++i) {
    float* row = &matrix_[i * columns_];
    row[cluster] = centre[i];
    if (cluster == 0) std::fill(row + count_, row + columns_, centre[i]);
  }
}

std::vector<float> CoarseQuantizer::centres() const {
  std::vector<float> rows(count_ * dim_);
  for (std::size_t i = 0; i < rows.size(); ++i) rows[i] = matrix_[i % dim_ * columns_ + i / dim_];
  return rows;
}

std::size_t CoarseQuantizer::cluster_of(std::span<const float> point) const {
  if (count_ < 2) return 0;
  // Sums that overflow may choose any column.
  return std::min(choose_(matrix_.data(), columns_, point.data(), dim_), count_ - 1);
}

Job CoarseQuantizer::train(Slice& slice, std::span<const std::uint32_t> points, Read read) {
  const auto scaled = [this](std::vector<float>& point) -> std::span<const float> {
    charge(4 * dim_ + count_ * dim_ / 8);
    if (metric_ != Metric::kL2) normalise(point);
    return point;
  };
  const auto assign = [&](std::span<const std::uint32_t> some, std::uint32_t* out) {
    std::vector<float> point(dim_);
    for (const std::uint32_t number : some) {
      read(number, point);
      *out++ = static_cast<std::uint32_t>(cluster_of(scaled(point)));
    }
  };
  const auto move = [&](std::size_t cluster, std::span<const std::uint32_t> members) {
    std::vector<float> point(dim_);
    std::vector<double> mean(dim_);
    for (const std::uint32_t number : members) {
      read(number, point);
      std::ranges::transform(mean, scaled(point), mean.begin(), [&](double sum, double value) {
        return sum + value / static_cast<double>(members.size());
      });
    }
    std::ranges::transform(mean, point.begin(), saturate);
    set(cluster, scaled(point));
  };
  const KMeans kmeans{count_, std::vector(kCoarseRounds, points.size()), assign, move};
  co_await kmeans.run(slice, points);
}

}  // namespace vecmend
