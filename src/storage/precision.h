#pragma once

// How many bits a value quantized storage needs. That depends on the gaps between a query's near
// neighbours, so it is tried on queries whose neighbours have been found among all the vectors.

#include <cstddef>
#include <memory>
#include <span>

#include "platform/slice.h"
#include "storage/brute_force.h"
#include "storage/scalar_quantizer.h"
#include "support/random.h"

namespace vecmend {

/// About the share of the true neighbours that rounding then loses. Searches make up for it.
inline constexpr double kUsualRoundingLoss = 0.006;

struct VectorsToRound {
  Metric metric;
  std::size_t dim;
  std::size_t rows;
  RowReader read;
  std::size_t logged_queries;
  RowReader read_query;
};

/// Replaces `quantizer` if it is null or too coarse, by the narrowest that is fine enough. One that
/// is replaced passes on its mean. It stays null if no quantizer is both smaller than floats and
/// fine enough.
Job choose_quantizer(Slice& slice, const VectorsToRound& vectors, Random& random,
                     std::shared_ptr<const ScalarQuantizer>& quantizer);

}  // namespace vecmend
