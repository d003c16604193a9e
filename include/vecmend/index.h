#pragma once

#include <cstddef>
#include <filesystem>
#include <iosfwd>
#include <memory>
#include <optional>
#include <span>
#include <string_view>
#include <vector>

#include "vecmend/error.h"
#include "vecmend/options.h"
#include "vecmend/reports.h"
#include "vecmend/vectors.h"

namespace vecmend {

class Engine;

/// A graph index that mends itself from the queries it is asked.
///
/// Threads. Any method may run beside any other. Those that write take turns with each other, and
/// with verify(). save() takes a turn only for a moment. The rest never wait for them.
///
/// Upkeep. Changes bring on work in proportion to the index, such as unlinking removed vectors. A
/// write does a few milliseconds of it for each vector or query that it is given. One that changes
/// a twentieth of the index finishes all of it, as compact() does.
///
/// Failure. Arguments are checked before anything changes. Work that is cut short, by a callback
/// that throws or by lack of memory, leaves a usable index in which each vector has been added or
/// not, never in part.
///
/// With one thread and one seed, the same calls give the same index on the same kind of CPU.
class Index {
 public:
  explicit Index(std::size_t dim, Metric metric = Metric::kCosine,
                 const IndexOptions& options = {});

  /// A moved-from index may only be assigned to or destroyed.
  Index(Index&& other) noexcept;
  Index& operator=(Index&& other) noexcept;
  ~Index();

  /// Adds the vectors and returns their ids. A known id has its vector replaced; of rows that share
  /// an id, the last counts. Without `ids`, they count up from above the largest id ever added.
  std::vector<Id> add(VectorsView vectors, std::span<const Id> ids = {},
                      const WorkOptions& work = {});

  /// Adds the edges that these queries, and others like them, need. The queries join the log.
  RepairReport repair(VectorsView queries, const RepairOptions& options = {},
                      const WorkOptions& work = {});

  [[nodiscard]] Neighbours search(VectorsView queries, const SearchOptions& options = {},
                                  const WorkOptions& work = {}) const;

  /// Searches for one query as search() would, and says what each stage did. It passes the cache
  /// by, and the index learns nothing from it.
  [[nodiscard]] Explanation explain(VectorsView query, const SearchOptions& options = {}) const;

  /// The vectors at a distance of `radius` or less from each query.
  [[nodiscard]] NeighboursWithin search_within(VectorsView queries, float radius,
                                               const RangeOptions& options = {},
                                               const WorkOptions& work = {}) const;

  /// The nearest other vectors to each of these stored ones. With ids() it gives the whole k-NN
  /// graph. The index learns nothing from them. Throws UnknownId.
  [[nodiscard]] Neighbours neighbours(std::span<const Id> ids, const SearchOptions& options = {},
                                      const WorkOptions& work = {}) const;

  /// Measures the recall that these queries get when they ask for `recall`, or for the default. It
  /// costs a scan for each, and the index learns nothing from them.
  [[nodiscard]] AuditReport audit(VectorsView queries, std::size_t k = 10,
                                  std::optional<double> recall = {},
                                  const WorkOptions& work = {}) const;

  /// Hides the vectors at once. They are unlinked when enough have gathered, or by compact().
  /// Throws UnknownId, and removes nothing, if any id is not in the index.
  void remove(std::span<const Id> ids, const WorkOptions& work = {});

  /// Unlinks removed vectors, repairs the graph where they were, frees their room, and finishes all
  /// other upkeep.
  void compact(const WorkOptions& work = {});

  /// Drops this fraction of the extra edges, and repairs again from the log. Call it after adding
  /// many vectors, which the existing extra edges know nothing of.
  RepairReport refresh(double fraction = 0.2, const WorkOptions& work = {});

  /// Repairs from live searches, on a background thread, until stop_learning().
  void start_learning(const LearningOptions& options = {});

  /// Discards what is still queued. Rethrows the error that stopped the learner, if one did.
  void stop_learning();

  /// Keeps only the latest `capacity` queries from now on. Zero turns the log off.
  void set_log_capacity(std::size_t capacity);
  void clear_log();

  /// Keeps answers in up to this many bytes, to serve an unfiltered search that is repeated
  /// exactly. Every write empties it, the learner's too. Zero, as in a new or loaded index, turns
  /// it off.
  void set_cache_bytes(std::size_t bytes);
  [[nodiscard]] std::size_t cache_bytes() const;

  /// The stored vectors, one after another; of unit length under cosine. Throws UnknownId.
  [[nodiscard]] std::vector<float> get(std::span<const Id> ids) const;
  [[nodiscard]] bool contains(Id id) const;
  /// Every id in the index, ascending.
  [[nodiscard]] std::vector<Id> ids() const;
  [[nodiscard]] std::size_t size() const;
  [[nodiscard]] std::size_t dim() const;
  [[nodiscard]] Metric metric() const;
  [[nodiscard]] IndexOptions options() const;
  [[nodiscard]] Stats stats() const;

  /// Checks every stored vector, follows every edge, and looks for regions that searches miss.
  /// Throws FormatError at any damage.
  [[nodiscard]] VerifyReport verify() const;

  /// Writes the index as it is when the call begins, while writers go on. Whatever happens, `path`
  /// holds the old file or the new, whole.
  void save(const std::filesystem::path& path) const;
  void save(std::ostream& out) const;

 private:
  friend class Engine;
  explicit Index(std::unique_ptr<Engine> engine);

  std::unique_ptr<Engine> engine_;
};

struct BuildOptions {
  Metric metric = Metric::kCosine;
  /// Row numbers if empty.
  std::span<const Id> ids{};
  IndexOptions index{};
  RepairOptions repair{};
};

/// Adds `vectors` to a new index, then repairs it for `queries`, of which there may be none. With
/// disk storage it saves the index too.
Index build(VectorsView vectors, VectorsView queries = {}, const BuildOptions& options = {},
            const WorkOptions& work = {});

/// A copy of the index with another storage, which keeps its graph and fits its codes anew.
/// Quantized storage prunes the graph to its own default limits. `path` is for disk storage, and
/// the copy is saved there. Writers wait while the index is read.
Index convert(const Index& index, Storage storage, const std::filesystem::path& path = {},
              const WorkOptions& work = {});

/// Opens a saved index, and leaves it on disk if that is its storage. One with an earlier kind of
/// calibration is calibrated as it opens. Throws IoError or FormatError.
Index load(const std::filesystem::path& path, const LoadOptions& options = {});
Index load(std::span<const std::byte> saved);

/// The true k nearest rows of `vectors` to each query, by brute force. Ids are row numbers.
Neighbours exact_search(VectorsView vectors, VectorsView queries, std::size_t k,
                        Metric metric = Metric::kCosine, const WorkOptions& work = {});

/// The library's version, such as "0.1.0".
std::string_view version();

}  // namespace vecmend
