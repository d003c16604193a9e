#pragma once

#include <cstddef>
#include <cstdint>
#include <filesystem>
#include <functional>
#include <optional>
#include <span>
#include <string_view>
#include <utility>
#include <vector>

#include "vecmend/vectors.h"

namespace vecmend {

enum class Profile : std::uint8_t {
  kTuned,  ///< Walks compact codes fitted to the queries, then reranks.
  kPaper,  ///< The published algorithm on float32.
};

/// What is kept of each vector beside its code. Distances are computed from it.
enum class Storage : std::uint8_t {
  kFloat32,
  kFloat16,
  kCodes,  ///< Nothing.
  kDisk,   ///< Float32, which lies on disk with the edges.
  /// From 7 to 16 bits a value: as few as keep 99% of the true neighbours. Codes and rows of edges
  /// are shorter too. A small index keeps float32 until it can tell how many bits it needs.
  kQuantized,
};

/// The graph that repair adds its edges to. The last two are laid anew by any add that at least
/// doubles the index; smaller adds and removals follow their rule for pruning.
enum class BaseGraph : std::uint8_t {
  kHnsw,    ///< The bottom level of HNSW.
  kNsg,     ///< The navigating spreading-out graph.
  kTauMng,  ///< The tau-monotonic neighbourhood graph, which prunes less.
};

/// "tuned" or "paper"; "float32", "float16", "codes", "disk" or "quantized"; "hnsw", "nsg" or
/// "tau-mng".
std::string_view to_string(Profile profile);
std::string_view to_string(Storage storage);
std::string_view to_string(BaseGraph base_graph);
Profile parse_profile(std::string_view name);
Storage parse_storage(std::string_view name);
BaseGraph parse_base_graph(std::string_view name);

/// Saved with an index, and all but `log_capacity` fixed for its life.
struct IndexOptions {
  Profile profile = Profile::kTuned;
  Storage storage = Storage::kFloat32;
  /// The most base edges a vector has: twice hnswlib's M. Zero means 24; or 40 from 128 dimensions
  /// on, unless build() is given queries; or 32 under the paper profile. With quantized storage it
  /// is 16, or 24 from 1,024 dimensions on.
  std::size_t degree = 0;
  /// The search list size of an insertion. Zero means 100, or 200 under the paper profile.
  std::size_t ef_construction = 0;
  /// The most edges that repair may add to a vector. Zero means 39; or 7 with quantized storage; or
  /// 48 under the paper profile.
  std::size_t max_extra_edges = 0;
  /// How many of the latest queries are kept, and saved, for refresh(). Zero keeps none.
  std::size_t log_capacity = 100'000;
  std::uint64_t seed = 0;
  BaseGraph base_graph = BaseGraph::kHnsw;
  /// For kTauMng, a Euclidean distance. Zero has it chosen from the data, whenever the graph is
  /// laid.
  double tau = 0;
  /// Spends no memory on speed alone: no sketches, cells or full list beside the codes, one
  /// shortlist at most, and a default degree of 24.
  bool lean = false;
  /// For disk storage alone: the file that build() saves the index in. Changes lie in nameless
  /// files in the same folder until they are saved.
  std::filesystem::path path{};
};

/// Called often during long work, always on the thread that asked for it. Throw from it to stop the
/// work. It may read and save the index, but must not change it. The names of stages are for
/// people, and may change.
using Progress = std::function<void(std::string_view stage, std::size_t done, std::size_t total)>;

struct WorkOptions {
  /// Zero means every core that the affinity mask and any CPU quota allow.
  std::size_t threads = 0;
  Progress progress{};
};

struct RepairRound {
  /// How many of a query's nearest vectors must be able to reach each other.
  std::size_t neighbour_count = 0;
  /// The Escape Hardness that is tolerated between them. Zero means neighbour_count.
  std::size_t hardness_limit = 0;
};

struct RepairOptions {
  /// Left empty, the paper profile takes 100 and 10 neighbours. The tuned one takes from 100 to
  /// 400, the more the smaller the log is beside the index, and then a quarter of the last while
  /// that is at least 4.
  std::vector<RepairRound> rounds{};
  /// Finds each query's neighbours by brute force, not by a wide search of the graph.
  bool exact = false;
  /// Also adds edges for searches that stall before they reach a query's neighbours (RFix).
  bool fix_reachability = true;
  /// Noisy copies of each query to repair as well. Unset, the tuned profile chooses from the sizes
  /// of the log and the index, and the paper profile makes none.
  std::optional<double> augment{};
  /// Goes over the queries up to this many times, stopping once a pass changes nothing.
  std::size_t passes = 1;
  /// NGFix+: repeats the first round for this many of the rankings that queries nearby would give
  /// to twice as many neighbours.
  std::size_t perturbations = 0;
};

/// Ids that the caller keeps in a form of its own, such as a bitmap. Any thread may call it.
class IdSet {
 public:
  virtual ~IdSet() = default;
  [[nodiscard]] virtual bool contains(Id id) const = 0;
  [[nodiscard]] virtual std::size_t size() const = 0;
  [[nodiscard]] virtual std::vector<Id> ids() const = 0;
};

/// Which vectors a search may return.
class Filter {
 public:
  /// Admits everything.
  Filter() = default;

  /// Admits these ids, which must outlive the search. Those not in the index are passed over.
  explicit Filter(std::span<const Id> allowed) : ids_(allowed) {}

  /// Admits ids for which `admits` is true. It is called from every thread of the search.
  explicit Filter(std::function<bool(Id)> admits) : predicate_(std::move(admits)) {}

  /// Admits the ids of a set, which must outlive the search. Its size chooses the way to search,
  /// and it is listed only if that is a scan, so this suits a large filter that is used often.
  explicit Filter(const IdSet& set)
      : predicate_([&set](Id id) { return set.contains(id); }), set_(&set) {}

  [[nodiscard]] const IdSet* set() const { return set_; }
  [[nodiscard]] const std::optional<std::span<const Id>>& ids() const { return ids_; }
  [[nodiscard]] const std::function<bool(Id)>& predicate() const { return predicate_; }

 private:
  std::optional<std::span<const Id>> ids_;
  std::function<bool(Id)> predicate_;
  const IdSet* set_ = nullptr;
};

/// Ids to leave out, for each query. Those of query i lie from `offsets[i]` up to `offsets[i + 1]`.
/// Those that are not in the index are passed over.
struct Exclusions {
  std::span<const Id> ids{};
  std::span<const std::size_t> offsets{};
};

/// Give `ef` or `recall`, not both. With neither, a search aims at a recall of 0.95.
struct SearchOptions {
  std::size_t k = 10;
  /// The size of the search list, as in hnswlib. It is raised to k if smaller.
  std::optional<std::size_t> ef{};
  /// The mean recall to aim at, above 0 and up to 1. At 1 the search is exhaustive.
  std::optional<double> recall{};
  Filter filter{};
  Exclusions exclude{};
};

struct RangeOptions {
  /// The share of the vectors within the radius to aim at finding; 0.95 if unset.
  std::optional<double> recall{};
  Filter filter{};
};

struct LearningOptions {
  /// The share of searched queries that are queued for learning.
  double sample_rate = 1.0;
  /// The share of one core that the learner may use.
  double cpu_budget = 0.25;
  /// When the queue is full, its oldest query makes way.
  std::size_t queue_capacity = 4096;
  /// An extra edge is dropped once about this many queries have been learnt without using it.
  std::size_t horizon = 100'000;
};

struct LoadOptions {
  /// Leaves the full vectors in the file, each read and checked when a search first needs it.
  bool mmap = false;
};

}  // namespace vecmend
