#include "storage/brute_force.h"

#include <algorithm>
#include <limits>

#include "kernels/kernels.h"
#include "platform/buffer.h"
#include "platform/parallel.h"
#include "storage/arithmetic.h"

namespace vecmend {
namespace {

constexpr std::size_t kBlockRows = 48;
/// The kernel reads its queries again for every few rows, so it gets only this many at a time.
constexpr std::size_t kQueriesInFirstCache = 12;

void offer(std::vector<RankedRow>& heap, std::size_t k, RankedRow found) {
  if (heap.size() == k) {
    if (found.cost >= heap.front().cost) return;
    std::ranges::pop_heap(heap);
    heap.pop_back();
  }
  heap.push_back(found);
  std::ranges::push_heap(heap);
}

/// False only if every cost is surely worse than `worst`. It has no branches, so that it
/// vectorises.
bool may_beat(std::span<const float> products, float sign, double worst) {
  if (!in_float_range(worst) || !in_float_range(static_cast<float>(worst))) return true;
  const auto limit = static_cast<float>(worst);
  int count = 0;
  for (const float product : products) {
    count += static_cast<int>(!(sign * product > limit)) |
             static_cast<int>(sign * product > std::numeric_limits<float>::max());
  }
  return count > 0;
}

void read_rows(const RowReader& read, std::size_t first, std::size_t count, std::size_t dim,
               const Buffer<float>& out) {
  for (std::size_t i = 0; i < count; ++i) read(first + i, {&out[i * dim], dim});
}

}  // namespace

// A batch of queries, small enough to stay in the cache, meets a slice of the rows, short enough
// that progress is reported several times a second.
std::vector<std::vector<RankedRow>> brute_force(Metric metric, std::size_t dim, std::size_t queries,
                                                const RowReader& read_query, std::size_t rows,
                                                const RowReader& read_row, std::size_t k,
                                                const WorkOptions& work, std::string_view stage) {
  const bool l2 = metric == Metric::kL2;
  Kernels::Block* const multiply = l2 ? kernels().squared_l2_block : kernels().dot_block;
  const std::size_t batch = std::clamp<std::size_t>(65536 / dim, 12, 192) / 3 * 3;
  const std::size_t slice = (std::size_t{1} << 31) / (batch * (dim + 32));
  const std::size_t slices = (rows + slice - 1) / slice;
  std::vector<std::vector<RankedRow>> heaps(queries);
  for (std::size_t number = 0; number < slices; ++number) {
    const std::size_t end = std::min(rows, (number + 1) * slice);
    const auto meet = [&](std::size_t first_query, std::size_t last_query) {
      const std::size_t count = last_query - first_query;
      // On cache lines, so that no load of the kernel is split.
      const Buffer<float> these(count * dim);
      const Buffer<float> those(kBlockRows * dim);
      std::vector<float> products(count * kBlockRows);
      read_rows(read_query, first_query, count, dim, these);
      for (std::size_t first = number * slice; first < end; first += kBlockRows) {
        const std::size_t width = std::min(kBlockRows, end - first);
        read_rows(read_row, first, width, dim, those);
        for (std::size_t i = 0; i < count; i += kQueriesInFirstCache)
          multiply(&these[i * dim], std::min(kQueriesInFirstCache, count - i), those.data(), width,
                   dim, &products[i * width]);
        for (std::size_t i = 0; i < count; ++i) {
          std::vector<RankedRow>& heap = heaps[first_query + i];
          if (heap.empty()) heap.reserve(std::min(k, rows));
          const float* own = &products[i * width];
          if (heap.size() == k && !may_beat({own, width}, l2 ? 1.0F : -1.0F, heap.front().cost))
            continue;
          for (std::size_t j = 0; j < width; ++j) {
            double cost = l2 ? own[j] : -own[j];
            if (!in_float_range(cost))
              cost = exact_cost(metric, &these[i * dim], &those[j * dim], dim);
            offer(heap, k, {cost, first + j});
          }
        }
      }
    };
    parallel_ranges(queries, batch, part_of(work, number * queries, slices * queries), stage, meet);
  }
  for (std::vector<RankedRow>& heap : heaps) std::ranges::sort_heap(heap);
  return heaps;
}

}  // namespace vecmend
