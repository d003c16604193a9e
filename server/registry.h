#pragma once

#include <filesystem>
#include <functional>
#include <mutex>
#include <string>
#include <vector>

#include "catalog.h"
#include "eraser.h"
#include "open_collections.h"
#include "server.h"
#include "server_folder.h"

namespace vecmend::server {

/// A server's tenants, databases and collections. It keeps the catalog, the folders and what is
/// open in step. Every change is on disk before it is seen. Any thread may call it, and each method
/// may throw a Refusal.
class Registry {
 public:
  explicit Registry(const ServeOptions& options);
  ~Registry() { eraser_.finish(); }
  Registry(const Registry&) = delete;
  Registry& operator=(const Registry&) = delete;

  [[nodiscard]] const Catalog& catalog() const { return catalog_; }
  OpenCollections& open_collections() { return open_; }
  Eraser& eraser() { return eraser_; }

  /// Deletes everything.
  void reset();
  void create_tenant(const std::string& name);
  void create_database(const DatabaseName& name);
  void delete_database(const DatabaseName& name);

  Described create(const DatabaseName& database, const Json& request);
  void update(const DatabaseName& database, const std::string& id, const Json& request);
  void remove(const DatabaseName& database, const std::string& name);
  [[nodiscard]] Described by_name(const DatabaseName& database, const std::string& name);
  [[nodiscard]] Described by_id(const DatabaseName& database, const std::string& id) const;

  /// Brings the catalog up to date with the guests that have come and gone.
  void look_for_guests();

  /// The lease is empty if the collection has never had a vector, unless `dim` gives it its
  /// dimension.
  Lease open(const std::string& id, std::size_t dim = 0);

 private:
  [[nodiscard]] Described need(const std::string& id) const;
  Described find(const DatabaseName& database, const std::string& name);
  void note_guests(const std::vector<std::string>& names);
  std::unique_ptr<Collection> open_folder(const std::string& id, std::size_t dim);
  void amend(const std::string& id, const std::function<void(Description&)>& edit);
  /// `choose` may make other changes besides.
  void remove_all(const std::function<std::vector<Description>(Catalog::Change&)>& choose);
  void remove_folders(const std::vector<std::string>& ids);

  const ServerFolder folder_;
  const Descriptor lock_;
  Catalog catalog_;
  std::mutex configuring_;
  std::mutex looking_;
  /// The folder's time of change, if no guest can have come since. `looking_` guards it.
  std::optional<std::filesystem::file_time_type> looked_at_;
  Eraser eraser_;
  OpenCollections open_;
};

}  // namespace vecmend::server
