#pragma once

#include <filesystem>
#include <functional>
#include <limits>
#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <unordered_map>
#include <vector>

#include "collection/sqlite.h"
#include "description.h"

namespace vecmend::server {

/// The id of each database, by its name.
using Databases = std::map<std::string, std::string>;
using Tenants = std::map<std::string, Databases>;
using Described = std::shared_ptr<const Description>;

/// Work on a collection's files that must be done even if the server is killed first.
enum class Debt : std::uint8_t {
  kRemoval,  ///< It was deleted, and its folder may still be there.
  kErasure,  ///< Its files may hold records that were deleted.
};

/// All that a catalog holds.
struct CatalogContents {
  Tenants tenants;
  /// Oldest first.
  std::vector<Description> collections{};
  std::vector<std::pair<Debt, std::string>> debts{};
};

/// What a new server has.
Tenants default_tenants();

struct Page {
  std::size_t offset = 0;
  std::size_t limit = std::numeric_limits<std::size_t>::max();
};

/// The names and settings of a server's tenants, databases and collections, in SQLite. Opening it,
/// changing it and finding one collection cost the same however many there are. Any thread may call
/// it, and a read never waits for a change.
class Catalog {
 public:
  /// Makes the file anew, with these contents.
  static void write(const std::filesystem::path& file, const CatalogContents& contents);

  explicit Catalog(const std::filesystem::path& file);

  /// As at one moment, even if another process is changing it.
  [[nodiscard]] CatalogContents contents() const;

  [[nodiscard]] std::size_t tenant_count() const;
  /// Nothing if there is no such tenant.
  [[nodiscard]] std::optional<Databases> databases(const std::string& tenant) const;
  [[nodiscard]] bool has(const DatabaseName& database) const;

  /// These two return null if there is none.
  [[nodiscard]] Described by_id(const std::string& id) const;
  [[nodiscard]] Described by_name(const DatabaseName& database, const std::string& name) const;

  // With no database, these two take in every one.
  [[nodiscard]] std::size_t count(const std::optional<DatabaseName>& database = {}) const;
  /// Oldest first.
  void list(const std::optional<DatabaseName>& database, Page page,
            const std::function<void(Description)>& take) const;

  /// The names of the collections that are guests, in order.
  [[nodiscard]] std::vector<std::string> guests() const;
  /// The ids of the collections that have this debt.
  [[nodiscard]] std::vector<std::string> debtors(Debt debt) const;

  /// Takes what was deleted out of the catalog's own files.
  void scrub();

  /// A change that is made whole, or not at all. There is one at a time, so what its maker reads
  /// from the catalog stays true for as long as it lives.
  class Change {
   public:
    explicit Change(Catalog& catalog);

    void put(const Tenants& tenants);
    void remove(const DatabaseName& database);
    void remove_tenants();
    /// Adds it, or replaces the one of its id.
    void put(const Description& description);
    /// Its debts go with it.
    void remove(const Description& description);
    void owe(Debt debt, const std::string& id);
    void settle(Debt debt, const std::string& id);

    /// Puts it on disk, and then in force.
    void commit();

   private:
    Catalog& catalog_;
    std::lock_guard<std::mutex> turn_;
    sqlite::Connection& writer_;
    sqlite::Transaction transaction_;
    std::vector<std::string> changed_ids_;
    std::int64_t growth_ = 0;
  };

 private:
  template <class... Values>
  std::vector<std::string> strings(const char* sql, const Values&... values) const;
  [[nodiscard]] Description parse(std::string_view row) const;

  std::mutex writing_;
  sqlite::Connection writer_;

  mutable std::mutex mutex_;  // guards the rest
  mutable sqlite::Connection reader_;
  /// Spares most requests on records a look at the database. By id.
  mutable std::unordered_map<std::string, Described> recent_;
  std::int64_t size_ = 0;
};

}  // namespace vecmend::server
