#pragma once

#include <array>

#include "calibration/trials.h"
#include "state/query_log.h"
#include "support/random.h"

namespace vecmend {

/// Measures, on the log's witnesses, what recall each patience delivers and what signs they show.
/// `tables` holds the last ones, which stay if the log has been cleared. If `brief`, it takes half
/// as many witnesses, which holds more recall back, and does not climb to the top of the ladder.
Job calibrate_patience(Slice& slice, const Census& census, const QueryLog& log, bool brief,
                       Random& random, std::array<RecallTable, 2>& tables, CellTable& cell_table);

}  // namespace vecmend
