#pragma once

// Link with vecmend::collection, which needs SQLite, CRoaring, RE2, Snowball and utf8proc.

#include <cstddef>
#include <cstdint>
#include <filesystem>
#include <functional>
#include <limits>
#include <map>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <variant>
#include <vector>

#include "vecmend/index.h"
#include "vecmend/relevance.h"

namespace vecmend {

using FieldItem = std::variant<bool, std::int64_t, double, std::string>;
/// A field with no value is left out, and in a merge it is removed.
using FieldValue =
    std::variant<std::monostate, bool, std::int64_t, double, std::string, std::vector<FieldItem>>;
using Metadata = std::map<std::string, FieldValue>;

struct Clause;
class SelectedRecords;

/// A filter on records, in the `where` language of Chroma and more. Whatever makes one throws
/// InvalidArgument, naming the clause at fault.
class Where {
 public:
  /// Gives the test for a pattern, which any thread may call. It throws InvalidArgument at a bad
  /// one. Without one, patterns are RE2's.
  using RegexCompiler = std::function<std::function<bool(std::string_view)>(const std::string&)>;

  /// Admits everything.
  Where() = default;
  /// Such as `{"year": {"$lt": 1990}}`.
  explicit Where(std::string json, const RegexCompiler& regex = {});

  /// One test, such as `field("year", "$lt", 1990)`. The name "#document" means the document.
  static Where field(const std::string& name, std::string_view verb, const FieldValue& value,
                     const RegexCompiler& regex = {});
  /// A test of the record's key, with $eq, $ne, $in or $nin.
  static Where key(std::string_view verb, const FieldValue& value);
  static Where all(std::span<const Where> parts);
  /// It needs at least one part.
  static Where any(std::span<const Where> parts);

  /// Whether it has no test, as `{}` has none.
  [[nodiscard]] bool empty() const { return !root_; }
  /// The text that it was parsed from, if it was.
  [[nodiscard]] const std::string& json() const { return json_; }

 private:
  friend struct Clause;

  std::string json_;
  std::shared_ptr<const Clause> root_;
};

/// Records to write. Metadata and documents have an entry for each key, or none. Text is UTF-8.
struct RecordBatch {
  std::span<const std::string> keys{};
  VectorsView vectors{};
  std::span<const Metadata> metadata{};
  std::span<const std::optional<std::string>> documents{};
};

/// What a write does about a key that is there already, and one that is not.
enum class WriteMode : std::uint8_t {
  kReplace,  ///< The record becomes just what is given.
  kAddNew,   ///< A record that is there stays as it is.
  kMerge,    ///< It keeps the fields, and the document, that are not given.
  kUpdate,   ///< The same, but new keys are passed over, and the vectors may be left out.
};

/// The parts of records that a read returns, besides their keys.
struct Parts {
  bool vectors = true;
  bool metadata = true;
  bool documents = true;
  /// The read is refused once it has gathered about this many bytes.
  std::size_t most_bytes = std::numeric_limits<std::size_t>::max();
};

/// Each list has an entry for each key, or is empty if it was not asked for.
struct Records {
  std::vector<std::string> keys;
  /// One after another.
  std::vector<float> vectors;
  std::vector<Metadata> metadata;
  std::vector<std::optional<std::string>> documents;
  /// From a search. They are infinite if it had only text.
  std::vector<float> distances;
  /// From a search with text. Higher is better.
  std::vector<float> scores{};
};

/// The records that have one of the keys, if any are given, and that pass the filter.
struct Selector {
  std::optional<std::span<const std::string>> keys{};
  Where where{};
};

struct GetOptions {
  Parts parts{};
  std::size_t offset = 0;
  std::size_t limit = std::numeric_limits<std::size_t>::max();
  /// Even if keys are given, returns each record once, in the order in which they were added.
  bool in_stored_order = false;
};

struct QueryOptions {
  std::size_t k = 10;
  Selector among{};
  /// The collection's own, if unset.
  std::optional<double> recall{};
  Parts parts{};
  /// Keys of stored records, whose vectors take the place of the queries. Each is left out of its
  /// own answer. One that is not there throws UnknownId.
  std::span<const std::string> like{};
  /// For each query, or for none, the keys to leave out. Absent ones are passed over.
  std::span<const std::vector<std::string>> exclude{};
  /// Passes over this many of each query's nearest, for a later page.
  std::size_t offset = 0;
  /// For each query, or for none, its words. Alone, they rank by BM25. With vectors, both are
  /// fused.
  std::span<const std::string> text{};
  /// How much the words count in that fusion, from 0 to 1.
  double text_weight = 0.5;
  /// A field whose values are ranked, each by its best record. `k` and `offset` then count those
  /// groups, and each group's best `per_group` records lie together in the answer.
  std::optional<std::string> group_by{};
  std::size_t per_group = 1;
  /// Maximal marginal relevance, from 0 (none) to 1.
  double diversity = 0;
};

/// What a search has found, with the parts that it was not asked for still to be had.
struct Matches {
  std::vector<Records> answers;
  /// Reads parts of all those records, one answer after another, as they were when they were found.
  /// It works after the collection has changed or closed, which first reads them all.
  std::function<Records(Parts)> read;
};

/// What is given must agree with a collection that exists, except `recall`, `keep_queries` and
/// `language`, which change it.
struct CollectionOptions {
  /// Needed to create one.
  std::optional<std::size_t> dim{};
  /// Cosine by default.
  std::optional<Metric> metric{};
  /// Float32 by default. Codes alone would not give the vectors back, and are refused.
  std::optional<Storage> storage{};
  /// What searches aim at; 0.95 by default.
  std::optional<double> recall{};
  /// Whether it logs its queries and learns from them, as it does by default.
  std::optional<bool> keep_queries{};
  /// Opens it only to read, beside its writer if it has one. Every write then throws
  /// IoError, and `recall` and `language` hold for this opening alone.
  bool read_only = false;
  /// Chooses the stemmer and the stop words: one of Snowball's languages, or "none". It is
  /// "english" by default.
  std::optional<std::string> language{};
};

struct CollectionStats {
  Stats index;
  /// Changes that reopening would have to apply to the index again.
  std::size_t journalled = 0;
  /// Why the last checkpoint failed, if it did. Nothing is lost by that, and it is tried again.
  std::string checkpoint_error{};
  /// About how much memory it uses in all, not counting what is left in a file.
  std::size_t memory_bytes = 0;
  /// Whether its files may hold something of a removed or replaced record, until erase().
  bool holds_removed = false;
};

/// A folder of records, each a vector under a string key, with metadata and a document.
///
/// A write is all or nothing, and is on disk when it returns. Any method may run beside any other;
/// writes take turns, and each query sees each of them whole or not at all. One process at a time
/// may have the folder open to write, and its openings share one writer, which a forked child may
/// not use. Any number may have it open to read, and a read sees every write that has returned.
class Collection {
 public:
  /// The most files that a writer keeps open between calls: four, and four more for disk storage. A
  /// checkpoint opens a few more.
  static constexpr std::size_t kMostOpenFiles = 8;

  /// The settings of the collection in a folder, if there is one, without opening it.
  [[nodiscard]] static std::optional<CollectionOptions> options_of(
      const std::filesystem::path& folder);

  /// Opens the folder, or creates it. Throws IoError if another process is writing to it, and
  /// FormatError.
  explicit Collection(const std::filesystem::path& folder, const CollectionOptions& options = {});
  /// A moved-from collection may only be assigned to or destroyed.
  Collection(Collection&& other) noexcept;
  Collection& operator=(Collection&& other) noexcept;
  ~Collection();

  /// Rows that share a key are applied in order.
  void upsert(const RecordBatch& batch, WriteMode mode = WriteMode::kReplace,
              const WorkOptions& work = {});

  /// Changes what is given of records that are there, and keeps the rest. A key that is not there
  /// throws UnknownId.
  void update(const RecordBatch& batch, const WorkOptions& work = {});

  /// Returns how many it removed, up to `limit`, oldest first. It needs keys or a filter.
  std::size_t remove(const Selector& selector,
                     std::size_t limit = std::numeric_limits<std::size_t>::max());

  /// In the order of the keys, or else in that in which they were added. Absent keys are left out.
  [[nodiscard]] Records get(const Selector& selector = {}, const GetOptions& options = {}) const;

  [[nodiscard]] std::size_t count(const Selector& selector = {}) const;

  /// Up to k records for each query, best first. With `text`, `queries` may be empty.
  [[nodiscard]] std::vector<Records> search(VectorsView queries, const QueryOptions& options = {},
                                            const WorkOptions& work = {}) const;

  /// The same, for a caller that learns only later which parts it needs.
  [[nodiscard]] Matches match(VectorsView queries, const QueryOptions& options = {},
                              const WorkOptions& work = {}) const;

  /// As Index::explain. The filter's stages come first, and name no field or value.
  [[nodiscard]] Explanation explain(VectorsView query, const QueryOptions& options = {}) const;

  /// Searches, and scores the first k records of each query against its judgements.
  [[nodiscard]] Relevance evaluate(std::span<const Judgements> judgements, VectorsView queries,
                                   const QueryOptions& options = {},
                                   const WorkOptions& work = {}) const;

  /// Shows `use` the records that `among` admits, as vecmend/sparse.h describes. Sparse queries go
  /// to the vectors in `sparse_field`. It must make no other call on this collection.
  void with_selection(const Selector& among, const std::optional<std::string>& sparse_field,
                      const std::function<void(const SelectedRecords&)>& use) const;

  /// Reads and checks every record, and then the index. Throws FormatError at any damage.
  [[nodiscard]] VerifyReport verify() const;

  /// As Index::repair. The new edges are on disk when it returns.
  RepairReport repair(VectorsView queries, const RepairOptions& options = {},
                      const WorkOptions& work = {});

  /// Saves the index and empties the journal now, as otherwise happens by itself.
  void checkpoint();

  /// Writes a collection as this one is at one moment, into a new folder, while writers go on.
  void backup(const std::filesystem::path& folder) const;

  /// Rewrites the folder's files so that none holds anything of a record that was removed or
  /// replaced; and with `queries`, of the logged queries.
  void erase(bool queries = false, const WorkOptions& work = {});

  /// Changes `recall`, `language` or `keep_queries`. Turning that off also erases the logged
  /// queries.
  void configure(const CollectionOptions& options);

  /// With every field set.
  [[nodiscard]] CollectionOptions options() const;
  [[nodiscard]] std::size_t size() const;
  [[nodiscard]] CollectionStats stats() const;

 private:
  class Opening;

  std::unique_ptr<Opening> opening_;
};

}  // namespace vecmend
