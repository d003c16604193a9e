#pragma once

#include <cstddef>
#include <span>
#include <vector>

#include "storage/node.h"
#include "support/random.h"
#include "vecmend/options.h"
#include "vecmend/vectors.h"

namespace vecmend {

/// Deals these slots out to these rows, which ascend, so that near vectors mostly get near slots.
///
/// The vectors are cut into regions, and each region takes a run of the slots for its rows, in
/// their order. So rows that are read in order are written in a few thousand runs at most.
std::vector<Node> slots_by_region(std::vector<Node> slots, Metric metric, VectorsView vectors,
                                  std::span<const std::size_t> rows, Random& random,
                                  const WorkOptions& work);

}  // namespace vecmend
