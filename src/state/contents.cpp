#include "state/contents.h"

#include <cmath>

#include "state/relayout.h"
#include "support/text.h"
#include "vecmend/error.h"

namespace vecmend {
namespace {

void check_range(std::string_view name, std::size_t value, std::size_t low, std::size_t high) {
  if (value < low || value > high) {
    throw InvalidArgument(text(name, " must be from ", low, " to ", high, ", not ", value));
  }
}

void check_options(std::size_t dim, Metric metric, const IndexOptions& options) {
  check_range("the dimension", dim, 1, kMaxDim);
  check_range("degree", options.degree, 4, 2048);
  check_range("ef_construction", options.ef_construction, 1, 100'000);
  check_range("max_extra_edges", options.max_extra_edges, 1, 1024);
  if (metric > Metric::kCosine || options.profile > Profile::kPaper ||
      options.storage > Storage::kQuantized || options.base_graph > BaseGraph::kTauMng) {
    throw InvalidArgument("unknown metric, profile, storage or base graph");
  }
  check_offered(options.storage);
  if (!(options.tau >= 0 && std::isfinite(options.tau))) {
    throw InvalidArgument(text("tau must be a finite distance, not ", options.tau));
  }
  if (options.tau > 0 && options.base_graph != BaseGraph::kTauMng) {
    throw InvalidArgument("tau is for the base graph tau-mng alone");
  }
  if ((options.storage == Storage::kDisk) == options.path.empty()) {
    throw InvalidArgument(options.path.empty()
                              ? "disk storage needs a path, for the index's file"
                              : "path is for disk storage alone; to keep another index, save it");
  }
  if (options.profile == Profile::kPaper && options.storage != Storage::kFloat32) {
    throw InvalidArgument("the paper profile stores float32; use the tuned profile to store less");
  }
}

}  // namespace

void check_offered([[maybe_unused]] Storage storage) {
#ifdef _WIN32
  if (storage == Storage::kDisk)
    throw InvalidArgument("Windows has no disk storage; quantized storage also takes less memory");
#endif
}

// With its header, a tuned row of edges is four cache lines. Among long vectors pruning leaves many
// nodes more edges than that holds, and they are worth a fifth line unless a log supplies better.
std::size_t default_degree(std::size_t dim, const IndexOptions& options, bool starts_with_log) {
  constexpr std::size_t kLongVector = 128;
  constexpr std::size_t kWideVector = 1024;
  if (options.profile == Profile::kPaper) return 32;
  if (options.storage == Storage::kQuantized) return dim < kWideVector ? 16 : 24;
  return dim >= kLongVector && !options.lean && !starts_with_log ? 40 : 24;
}

// Beside quantized vectors, a row of edges is kept to two cache lines or less.
std::size_t default_extra_edges(const IndexOptions& options) {
  if (options.profile == Profile::kPaper) return 48;
  return options.storage == Storage::kQuantized ? 7 : 39;
}

Contents empty_contents(std::size_t dim, Metric metric, IndexOptions options, std::size_t count) {
  const bool paper = options.profile == Profile::kPaper;
  if (options.degree == 0) options.degree = default_degree(dim, options, false);
  if (options.ef_construction == 0) options.ef_construction = paper ? 200 : 100;
  if (options.max_extra_edges == 0) options.max_extra_edges = default_extra_edges(options);
  check_options(dim, metric, options);
  Contents contents;
  contents.options = options;
  Snapshot& snapshot = contents.snapshot;
  snapshot.tau = options.tau;
  snapshot.space.metric = metric;
  snapshot.space.dim = dim;
  if (options.storage == Storage::kDisk) {
    contents.options.path = std::filesystem::absolute(options.path);
    snapshot.space.disk = std::make_shared<Disk>(Disk{folder_holding(contents.options.path)});
  }
  // The other graphs are pruned by true distances.
  snapshot.space.links_by_codes = options.base_graph == BaseGraph::kHnsw;
  snapshot.space.is_roomy = !options.lean && options.storage != Storage::kDisk;
  snapshot.space.vectors =
      std::make_shared<VectorStore>(dim, RowFormat{options.storage == Storage::kFloat16}, 0);
  snapshot.slots = std::make_shared<Slots>(0);
  snapshot.graph = std::make_shared<Graph>(options.degree, options.max_extra_edges, 0);
  if (count > 0) snapshot = with_room(snapshot, room_for(count, count, snapshot));
  return contents;
}

}  // namespace vecmend
