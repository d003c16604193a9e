#pragma once

#include <cstddef>
#include <span>

#include "search/batch.h"

namespace vecmend {

/// Whether the batch has enough queries to share a scan, and the index has a way to: by its codes
/// in tiles, or by a matrix product of its vectors.
bool can_share_scans(const Batch& batch);
/// The same for the product alone, whose answers are exact.
bool can_multiply(const Batch& batch);

// Each of these answers some rows of such a batch, and returns how many vectors it compared them
// with.

std::size_t answer_by_product(const Batch& batch, std::span<const std::size_t> rows,
                              const Selection& selection, const WorkOptions& work);

/// Takes whichever way is quicker for each query.
std::size_t answer_by_shared_scan(const Batch& batch, std::span<const std::size_t> rows,
                                  const Selection& selection, const WorkOptions& work);

}  // namespace vecmend
