#pragma once

#include "vecmend/sparse.h"

namespace vecmend {

/// Throws InvalidArgument unless it is as SparseVector says.
void check_sparse(const SparseVector& vector);

}  // namespace vecmend
