#pragma once

#include <cstddef>

#include "graph/snapshot.h"
#include "state/counters.h"
#include "state/query_log.h"
#include "vecmend/hnswlib.h"
#include "vecmend/options.h"

namespace vecmend {

/// All that an index file holds.
struct Contents {
  IndexOptions options;
  Snapshot snapshot;
  QueryLog log;
  UpkeepCounters counters;
  hnswlib::Settings hnswlib;
  /// Whether it comes from a file of format version 1, and from one whose calibration is of an
  /// earlier kind. Neither is saved.
  bool is_version_1 = false;
  bool has_old_calibration = false;
  /// Whether the graph has its parents already. It is not saved.
  bool has_parents = false;
  /// Whether finding them may wait for the first write, which may never come.
  bool defers_parents = false;
};

/// Throws InvalidArgument if this system lacks that storage.
void check_offered(Storage storage);

/// The limits on edges that an index gets unless it is given its own.
std::size_t default_degree(std::size_t dim, const IndexOptions& options, bool starts_with_log);
std::size_t default_extra_edges(const IndexOptions& options);

/// An index with no vectors, and room for `count`. Throws InvalidArgument at impossible options.
Contents empty_contents(std::size_t dim, Metric metric, IndexOptions options,
                        std::size_t count = 0);

}  // namespace vecmend
