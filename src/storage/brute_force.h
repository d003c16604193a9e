#pragma once

#include <cstddef>
#include <functional>
#include <span>
#include <vector>

#include "vecmend/options.h"

namespace vecmend {

struct RankedRow {
  double cost;
  std::size_t row;

  // NOLINTNEXTLINE(modernize-use-nullptr): the 0 that it implies is no pointer
  auto operator<=>(const RankedRow&) const = default;
};

/// Writes a row as an index would store it.
using RowReader = std::function<void(std::size_t row, std::span<float> out)>;

/// The k nearest of `rows` rows to each query, nearest first, as a blocked matrix product.
std::vector<std::vector<RankedRow>> brute_force(Metric metric, std::size_t dim, std::size_t queries,
                                                const RowReader& read_query, std::size_t rows,
                                                const RowReader& read_row, std::size_t k,
                                                const WorkOptions& work, std::string_view stage);

}  // namespace vecmend
