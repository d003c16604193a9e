#pragma once

// A log that is small beside the index leaves most vectors among the neighbours of no query. These
// decide how far each query is stretched to make up for that.

#include <optional>

#include "repair/repair.h"
#include "state/contents.h"

namespace vecmend {

/// The plan for these options, with rounds as wide as the log calls for if they name none.
RepairPlan plan_to_cover(const Contents& contents, const RepairOptions& options);

/// Sets the batch's noisy copies: `augment` of each query, or as many as wide rounds leave wanting.
void plan_copies(const Contents& contents, std::optional<double> augment, RepairBatch& batch);

}  // namespace vecmend
