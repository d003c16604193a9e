#pragma once

#include "tester.h"
#include "vecmend/index.h"

namespace vecmend::bench {

/// The recall that is delivered for each one asked for, and its speed at 0.99 beside a fixed ef.
void print_delivery(const Tester& tester, const Index& index);

/// What three rules for a query's effort cost: one ef, an ef by nearness to the log, and settling.
void print_stopping_rules(const Tester& tester, const Snapshot& snapshot, const Matrix& log);

}  // namespace vecmend::bench
