#include "registry.h"

#include <algorithm>
#include <random>
#include <utility>

#include "message.h"

namespace vecmend::server {
namespace {

constexpr int kCatalogVersion = 1;
constexpr const char* kCatalogFile = "server.json";
/// Of collections, of tenants, and of a tenant's databases.
constexpr std::size_t kMostOfEach = 1000;
constexpr std::string_view kUuidPattern = "xxxxxxxx-xxxx-4xxx-axxx-xxxxxxxxxxxx";
constexpr std::string_view kHexDigits = "0123456789abcdef";

std::string new_uuid() {
  std::random_device random;
  std::string id(kUuidPattern);
  for (char& digit : id) digit = digit == 'x' ? kHexDigits[random() % kHexDigits.size()] : digit;
  return id;
}

bool is_uuid(std::string_view id) {
  return std::ranges::equal(id, kUuidPattern, [](char digit, char model) {
    return model == '-' ? digit == '-' : kHexDigits.find(digit) != std::string_view::npos;
  });
}

std::map<std::string, std::map<std::string, std::string>> default_tenants() {
  return {{"default_tenant", {{"default_database", "00000000-0000-0000-0000-000000000000"}}}};
}

void check_room(std::size_t count, const char* what) {
  if (count >= kMostOfEach)
    throw Refusal(400, "QuotaError", "there may be at most ", kMostOfEach, " ", what);
}

bool is_in(const Description& description, const DatabaseName& name) {
  return description.tenant == name.tenant && description.database == name.database;
}

const Registry::Found* find_named(const std::vector<Registry::Found>& all,
                                  const DatabaseName& database, const std::string& name) {
  const auto found = std::ranges::find_if(all, [&](const auto& one) {
    return one.description->name == name && is_in(*one.description, database);
  });
  return found == all.end() ? nullptr : &*found;
}

}  // namespace

Served::~Served() {
  collection_.reset();
  if (std::error_code error; is_deleted_) std::filesystem::remove_all(folder_, error);
}

Registry::Registry(const std::filesystem::path& folder)
    : folder_(std::filesystem::absolute(folder)), lock_(folder_) {
  catalog_ = std::make_shared<Catalog>(read_catalog());
  change([this](Catalog& catalog) {
    for (const std::string& id : catalog.deleted)
      std::filesystem::remove_all(folder_ / "collections" / id);
  });
}

Registry::Catalog Registry::read_catalog() const {
  const std::filesystem::path path = folder_ / kCatalogFile;
  Catalog catalog;
  if (!std::filesystem::exists(path)) {
    for (const char* other : {"collections", "records.sqlite3", "chroma.sqlite3"}) {
      if (!std::filesystem::exists(folder_ / other)) continue;
      throw FormatError(
          text(folder_.string(), ": it holds ", other, " but no ", kCatalogFile,
               ", so it is not a server's folder; `vecmend import` copies from a running Chroma"));
    }
    catalog.tenants = default_tenants();
    return catalog;
  }
  const Source source(path);
  std::string bytes(source.size(), '\0');
  source.read(0, std::as_writable_bytes(std::span(bytes)));
  try {
    const Json json = Json::parse(bytes);
    if (json.at("version") != kCatalogVersion)
      throw FormatError(text(path.string(), ": it is of a later version; upgrade vecmend"));
    json.at("tenants").get_to(catalog.tenants);
    json.at("deleted").get_to(catalog.deleted);
    for (const Json& one : json.at("collections")) {
      const auto description = std::make_shared<Description>(one.get<Description>());
      catalog.collections.push_back(
          {description, std::make_shared<Served>(folder_ / "collections" / description->id)});
    }
  } catch (const Json::exception& error) {
    throw FormatError(text(path.string(), ": the file is damaged: ", error.what()));
  }
  const auto id_of = [](const Found& one) -> const std::string& { return one.description->id; };
  if (!std::ranges::all_of(catalog.deleted, is_uuid) ||
      !std::ranges::all_of(catalog.collections, is_uuid, id_of))
    throw FormatError(text(path.string(), ": the file is damaged: an id is not a UUID"));
  return catalog;
}

std::shared_ptr<const Registry::Catalog> Registry::current() const {
  const std::lock_guard lock(mutex_);
  return catalog_;
}

void Registry::change(const std::function<void(Catalog&)>& edit) {
  const std::lock_guard changing(changing_);
  const std::shared_ptr<const Catalog> old = current();
  auto next = std::make_shared<Catalog>(*old);
  edit(*next);
  Json json{{"version", kCatalogVersion},
            {"tenants", next->tenants},
            {"deleted", next->deleted},
            {"collections", Json::array()}};
  for (const Found& one : next->collections) json["collections"].push_back(*one.description);
  const std::string bytes = json.dump(1);
  ReplacingFile file(folder_ / kCatalogFile);
  file.write(std::as_bytes(std::span(bytes)));
  file.commit();
  const std::lock_guard lock(mutex_);
  catalog_ = std::move(next);
}

void Registry::create_tenant(const std::string& name) {
  change([&](Catalog& catalog) {
    check_room(catalog.tenants.size(), "tenants");
    if (!catalog.tenants.try_emplace(name).second)
      throw Refusal(409, "ChromaError", "Tenant [", name, "] already exists");
  });
}

bool Registry::has_tenant(const std::string& name) const {
  return current()->tenants.contains(name);
}

void Registry::create_database(const DatabaseName& name) {
  change([&](Catalog& catalog) {
    if (!catalog.tenants.contains(name.tenant))
      refuse_missing("Tenant [", name.tenant, "] not found");
    check_room(catalog.tenants[name.tenant].size(), "databases in a tenant");
    if (!catalog.tenants[name.tenant].try_emplace(name.database, new_uuid()).second)
      throw Refusal(409, "ChromaError", "Database [", name.database, "] already exists");
  });
}

void Registry::remove_where(const std::function<void(Catalog&)>& edit,
                            const std::function<bool(const Description&)>& is_doomed) {
  std::vector<Found> doomed;
  change([&](Catalog& catalog) {
    edit(catalog);
    std::erase_if(catalog.deleted, [&](const std::string& id) {
      return !std::filesystem::exists(folder_ / "collections" / id);
    });
    const auto goes = [&](const Found& one) { return is_doomed(*one.description); };
    std::ranges::copy_if(catalog.collections, std::back_inserter(doomed), goes);
    std::erase_if(catalog.collections, goes);
    for (const Found& one : doomed) catalog.deleted.push_back(one.description->id);
  });
  for (const Found& one : doomed) {
    one.served->is_deleted_ = true;
    log_line(text("deleted the collection ", one.description->name));
  }
}

void Registry::reset() {
  remove_where([](Catalog& catalog) { catalog.tenants = default_tenants(); },
               [](const Description&) { return true; });
}

void Registry::delete_database(const DatabaseName& name) {
  const auto erase = [&](Catalog& catalog) {
    if (!catalog.tenants.contains(name.tenant) ||
        catalog.tenants[name.tenant].erase(name.database) == 0)
      refuse_missing("Database [", name.database, "] not found");
  };
  remove_where(erase, [&](const Description& one) { return is_in(one, name); });
}

std::map<std::string, std::string> Registry::databases(const std::string& tenant) const {
  const auto catalog = current();
  const auto found = catalog->tenants.find(tenant);
  return found == catalog->tenants.end() ? std::map<std::string, std::string>() : found->second;
}

Registry::Found Registry::create(const DatabaseName& database, const Json& request) {
  auto description = std::make_shared<Description>(
      Description{new_uuid(), {}, database.tenant, database.database, {}, {}, {}});
  description->take_creation(request);
  const bool may_exist = request.value("get_or_create", Json()) == true;
  const auto known = current();
  if (const Found* old = find_named(known->collections, database, description->name);
      old != nullptr && may_exist)
    return *old;
  Found made{description, std::make_shared<Served>(folder_ / "collections" / description->id)};
  change([&](Catalog& catalog) {
    if (!databases(database.tenant).contains(database.database))
      refuse_argument("Database [", database.database, "] does not exist");
    if (const Found* old = find_named(catalog.collections, database, description->name)) {
      if (!may_exist)
        throw Refusal(409, "ChromaError", "Collection [", description->name, "] already exists");
      made = *old;
      return;
    }
    check_room(catalog.collections.size(), "collections");
    catalog.collections.push_back(made);
  });
  return made;
}

void Registry::edit_description(const std::string& id,
                                const std::function<void(const Catalog&, Description&)>& edit) {
  change([&](Catalog& catalog) {
    const auto found = std::ranges::find_if(
        catalog.collections, [&](const Found& one) { return one.description->id == id; });
    if (found == catalog.collections.end()) refuse_missing("Collection [", id, "] does not exist.");
    auto edited = std::make_shared<Description>(*found->description);
    edit(catalog, *edited);
    found->description = std::move(edited);
  });
}

void Registry::update(const DatabaseName& database, const std::string& id, const Json& request) {
  const Found found = by_id(database, id);
  open(found);
  const std::lock_guard lock(found.served->opening_);
  CollectionOptions options;
  edit_description(id, [&](const Catalog& catalog, Description& description) {
    description.take_update(request);
    const Found* other = find_named(catalog.collections, database, description.name);
    if (other != nullptr && other->description->id != id)
      throw Refusal(409, "ChromaError", "Collection [", description.name, "] already exists");
    options = description.options;
  });
  if (Collection* collection = found.served->if_open()) collection->configure(options);
}

void Registry::remove(const DatabaseName& database, const std::string& name) {
  remove_where([&](Catalog&) { static_cast<void>(by_name(database, name)); },
               [&](const Description& one) { return one.name == name && is_in(one, database); });
}

Registry::Found Registry::by_name(const DatabaseName& database, const std::string& name) const {
  const auto catalog = current();
  const Found* found = find_named(catalog->collections, database, name);
  if (found == nullptr) refuse_missing("Collection [", name, "] does not exist");
  return *found;
}

Registry::Found Registry::by_id(const DatabaseName& database, const std::string& id) const {
  if (!is_uuid(id)) refuse_argument("Collection ID is not a valid UUIDv4");
  const auto catalog = current();
  for (const Found& one : catalog->collections) {
    if (one.description->id == id && is_in(*one.description, database)) return one;
  }
  refuse_missing("Collection [", id, "] does not exist.");
}

std::vector<Registry::Found> Registry::list(const DatabaseName* database) const {
  std::vector<Found> found = current()->collections;
  std::erase_if(found, [&](const Found& one) {
    return database != nullptr && !is_in(*one.description, *database);
  });
  return found;
}

Collection* Registry::open(const Found& found, std::size_t dim) {
  Served& served = *found.served;
  if (Collection* open = served.if_open()) return open;
  const std::lock_guard lock(served.opening_);
  if (Collection* open = served.if_open()) return open;
  const Description& known = *found.description;
  CollectionOptions options = by_id({known.tenant, known.database}, known.id).description->options;
  if (options.dim) {
    // With no dimension it cannot be made anew, and empty, in the place of one that was lost.
    options.dim.reset();
    if (!std::filesystem::exists(served.folder_))
      throw FormatError(text(served.folder_.string(), ": the collection's folder is missing"));
    served.collection_ = std::make_unique<Collection>(served.folder_, options);
  } else if (dim > 0) {
    // A kill may have left a folder of another dimension, which no write has been acknowledged in.
    std::error_code ignored;
    std::filesystem::remove_all(served.folder_, ignored);
    options.dim = dim;
    auto made = std::make_unique<Collection>(served.folder_, options);
    edit_description(known.id, [dim](const Catalog&, Description& description) {
      description.options.dim = dim;
    });
    served.collection_ = std::move(made);
  }
  return served.open_ = served.collection_.get();
}

}  // namespace vecmend::server
