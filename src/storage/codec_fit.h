#pragma once

#include <cstddef>
#include <memory>
#include <vector>

#include "storage/codec.h"
#include "support/work_meter.h"
#include "vecmend/options.h"

namespace vecmend {

/// Rows drawn at random, as the index stores them, one after another.
struct FitSample {
  Metric metric = Metric::kL2;
  std::size_t dim = 0;
  std::vector<float> vectors;
  std::vector<float> queries;
  bool may_sketch = true;
  /// On disk, and beside quantized vectors, codes are kept short. Codes alone must be exact enough.
  Storage storage = Storage::kFloat32;
};

/// With fewer vectors than this, an index walks on the vectors themselves.
std::size_t fewest_vectors_to_fit(std::size_t dim);

/// How many vectors, and how many queries, are worth sampling.
std::size_t fit_sample_size(std::size_t dim);

/// About how much work fit_codec() is, on one thread.
WorkUnits fit_cost(const FitSample& sample);

/// Fits the smallest codes whose error is small beside the gaps between near neighbours.
///
/// Returns null where codes would not help: they would be no smaller than the vectors, or even
/// eight bits an axis could not tell neighbours apart. For storage of codes alone, it always
/// returns a codec.
std::shared_ptr<const Codec> fit_codec(FitSample sample, const WorkOptions& work);

}  // namespace vecmend
