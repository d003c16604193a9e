#pragma once

#include <atomic>
#include <filesystem>
#include <functional>
#include <map>
#include <memory>
#include <mutex>
#include <string>
#include <vector>

#include "collection/folder_lock.h"
#include "description.h"
#include "latencies.h"

namespace vecmend::server {

struct DatabaseName {
  std::string tenant;
  std::string database;
};

/// One collection of a server. Its folder is named by its id, and never by anything a client chose.
class Served {
 public:
  explicit Served(std::filesystem::path folder) : folder_(std::move(folder)) {}
  /// Removes the folder of one that was deleted, now that no request is using it.
  ~Served();
  Served(const Served&) = delete;
  Served& operator=(const Served&) = delete;

  /// Null until it has been opened.
  [[nodiscard]] Collection* if_open() const { return open_; }

  Latencies query_times;

 private:
  friend class Registry;

  std::filesystem::path folder_;
  std::mutex opening_;
  std::unique_ptr<Collection> collection_;
  std::atomic<Collection*> open_ = nullptr;
  std::atomic<bool> is_deleted_ = false;
};

/// A server's tenants, databases and collections. Every change is on disk before it is seen. Any
/// thread may call it, and each method may throw a Refusal.
class Registry {
 public:
  struct Found {
    std::shared_ptr<const Description> description;
    std::shared_ptr<Served> served;
  };

  explicit Registry(const std::filesystem::path& folder);

  /// Deletes everything.
  void reset();
  void create_tenant(const std::string& name);
  [[nodiscard]] bool has_tenant(const std::string& name) const;
  void create_database(const DatabaseName& name);
  void delete_database(const DatabaseName& name);
  /// The id of each of a tenant's databases, by name.
  [[nodiscard]] std::map<std::string, std::string> databases(const std::string& tenant) const;

  Found create(const DatabaseName& database, const Json& request);
  void update(const DatabaseName& database, const std::string& id, const Json& request);
  void remove(const DatabaseName& database, const std::string& name);
  [[nodiscard]] Found by_name(const DatabaseName& database, const std::string& name) const;
  [[nodiscard]] Found by_id(const DatabaseName& database, const std::string& id) const;
  /// Oldest first; those of every database, if none is given.
  [[nodiscard]] std::vector<Found> list(const DatabaseName* database = nullptr) const;

  /// Opens the collection on first use. One that has never had a vector is null, unless `dim`
  /// gives it its dimension. It lives as long as `found.served`.
  Collection* open(const Found& found, std::size_t dim = 0);

 private:
  struct Catalog {
    /// The id of each database, by tenant and name.
    std::map<std::string, std::map<std::string, std::string>> tenants;
    std::vector<Found> collections;
    /// Those whose folders may still be there.
    std::vector<std::string> deleted;
  };

  [[nodiscard]] std::shared_ptr<const Catalog> current() const;
  /// Edits a copy, saves it, and puts it in force.
  void change(const std::function<void(Catalog&)>& edit);
  void edit_description(const std::string& id,
                        const std::function<void(const Catalog&, Description&)>& edit);
  [[nodiscard]] Catalog read_catalog() const;
  void remove_where(const std::function<void(Catalog&)>& edit,
                    const std::function<bool(const Description&)>& is_doomed);

  std::filesystem::path folder_;
  FolderLock lock_;
  std::mutex changing_;
  mutable std::mutex mutex_;
  std::shared_ptr<const Catalog> catalog_;
};

}  // namespace vecmend::server
