#include "registry.h"

#include <algorithm>
#include <cerrno>
#include <utility>

#include "message.h"
#include "platform/control_group.h"

namespace vecmend::server {
namespace {

// docs/server.md states these.
constexpr std::size_t kMostCollections = 1'000'000;
/// Of tenants, and of a tenant's databases.
constexpr std::size_t kMostOfOthers = 1000;

void check_room(std::size_t count, std::size_t most, const char* what) {
  if (count >= most) throw Refusal(400, "QuotaError", "there may be at most ", most, " ", what);
}

[[noreturn]] void refuse_taken(const char* kind, const std::string& name) {
  throw Refusal(409, "ChromaError", kind, " [", name, "] already exists");
}

std::vector<Description> all_in(const Catalog& catalog, const std::optional<DatabaseName>& place) {
  std::vector<Description> all;
  catalog.list(place, {}, [&](Description one) { all.push_back(std::move(one)); });
  return all;
}

}  // namespace

Registry::Registry(const ServeOptions& options)
    : folder_(options.folder),
      lock_(folder_.claim()),
      catalog_(folder_.catalog_file()),
      eraser_(catalog_, options.erase_within,
              [this](const std::string& id) { return catalog_.by_id(id) ? open(id) : Lease(); }),
      open_(options.memory > 0 ? options.memory : usable_memory() / 2,
            [this](const std::string& id, Collection& closing) { eraser_.settle(id, closing); }) {
  remove_folders(catalog_.debtors(Debt::kRemoval));
  look_for_guests();
  eraser_.start();
}

void Registry::create_tenant(const std::string& name) {
  Catalog::Change change(catalog_);
  if (catalog_.databases(name)) refuse_taken("Tenant", name);
  check_room(catalog_.tenant_count(), kMostOfOthers, "tenants");
  change.put(Tenants{{name, {}}});
  change.commit();
}

void Registry::create_database(const DatabaseName& name) {
  Catalog::Change change(catalog_);
  const std::optional<Databases> others = catalog_.databases(name.tenant);
  if (!others) refuse_missing("Tenant [", name.tenant, "] not found");
  if (others->contains(name.database)) refuse_taken("Database", name.database);
  check_room(others->size(), kMostOfOthers, "databases in a tenant");
  change.put(Tenants{{name.tenant, {{name.database, new_uuid()}}}});
  change.commit();
}

Described Registry::create(const DatabaseName& database, const Json& request) {
  auto made = std::make_shared<Description>(Description{.id = new_uuid(), .place = database});
  made->take_creation(request);
  Described old = find(database, made->name);
  if (!old) {
    Catalog::Change change(catalog_);
    if (!catalog_.has(database))
      refuse_argument("Database [", database.database, "] does not exist");
    old = catalog_.by_name(database, made->name);
    if (!old) {
      check_room(catalog_.count(), kMostCollections, "collections");
      change.put(*made);
      change.commit();
      return made;
    }
  }
  if (request.value("get_or_create", Json()) != true) refuse_taken("Collection", made->name);
  return old;
}

// No link is ever left to name the wrong collection. One that a kill leaves out is made at opening.
void Registry::amend(const std::string& id, const std::function<void(Description&)>& edit) {
  Catalog::Change change(catalog_);
  const Described old = need(id);
  Description edited = *old;
  edit(edited);
  if (edited.name != old->name) folder_.unlink(*old);
  if (Json(edited) != Json(*old)) change.put(edited);
  change.commit();
  if (!folder_.has_link(edited)) folder_.link(edited);
}

void Registry::update(const DatabaseName& database, const std::string& id, const Json& request) {
  // A guest may have taken the name. Finding out may wait for leases to end, so it comes first.
  if (const Json name = request.value("new_name", Json()); name.is_string()) find(database, name);
  Lease collection = open(by_id(database, id)->id);
  amend(id, [&](Description& description) {
    const std::string name = description.name;
    description.take_update(request);
    if (description.name == name) return;
    if (description.is_guest)
      refuse_argument("Collection [", name, "] is named after its folder; rename that instead");
    if (catalog_.by_name(database, description.name)) refuse_taken("Collection", description.name);
  });
  if (!collection) collection = open(id);  // its first vector may have come meanwhile
  const std::lock_guard latest_last(configuring_);
  if (collection) collection->configure(need(id)->options);
}

void Registry::remove_all(const std::function<std::vector<Description>(Catalog::Change&)>& choose) {
  std::vector<std::string> ids;
  {
    Catalog::Change change(catalog_);
    const std::vector<Description> doomed = choose(change);
    for (const Description& one : doomed) {
      folder_.unlink(one);
      change.remove(one);
      change.owe(Debt::kRemoval, one.id);
      ids.push_back(one.id);
    }
    change.commit();
    for (const Description& one : doomed) {
      if (one.is_guest) folder_.take_in(one);
      log_line(text("deleted the collection ", one.name));
    }
  }
  remove_folders(ids);
}

void Registry::remove_folders(const std::vector<std::string>& ids) {
  if (ids.empty()) return;
  std::vector<std::string> removed;
  for (const std::string& id : ids) {
    open_.discard(id);
    if (folder_.remove_home(id)) removed.push_back(id);
  }
  {
    Catalog::Change change(catalog_);
    for (const std::string& id : removed) change.settle(Debt::kRemoval, id);
    change.commit();
  }
  catalog_.scrub();
}

void Registry::reset() {
  look_for_guests();
  remove_all([&](Catalog::Change& change) {
    change.remove_tenants();
    change.put(default_tenants());
    return all_in(catalog_, std::nullopt);
  });
}

void Registry::delete_database(const DatabaseName& name) {
  remove_all([&](Catalog::Change& change) {
    if (!catalog_.has(name)) refuse_missing("Database [", name.database, "] not found");
    change.remove(name);
    return all_in(catalog_, name);
  });
}

void Registry::remove(const DatabaseName& database, const std::string& name) {
  const std::string id = by_name(database, name)->id;
  remove_all([&](Catalog::Change&) { return std::vector{*need(id)}; });
}

Described Registry::find(const DatabaseName& database, const std::string& name) {
  Described known = catalog_.by_name(database, name);
  const bool is_guest = known && known->is_guest;
  if (database != DatabaseName() || (known && !is_guest) || folder_.may_be_guest(name) == is_guest)
    return known;
  note_guests({name});
  return catalog_.by_name(database, name);
}

Described Registry::by_name(const DatabaseName& database, const std::string& name) {
  Described found = find(database, name);
  if (!found) refuse_missing("Collection [", name, "] does not exist");
  return found;
}

Described Registry::need(const std::string& id) const {
  Described found = catalog_.by_id(id);
  if (!found) refuse_missing("Collection [", id, "] does not exist.");
  return found;
}

Described Registry::by_id(const DatabaseName& database, const std::string& id) const {
  if (!is_uuid(id)) refuse_argument("Collection ID is not a valid UUIDv4");
  Described found = need(id);
  if (found->place != database) refuse_missing("Collection [", id, "] does not exist.");
  return found;
}

void Registry::look_for_guests() {
  // A guest's folder is made a moment before its files, and times of change are coarse.
  constexpr std::chrono::seconds kSettlingTime{3};
  const std::lock_guard lock(looking_);
  const std::filesystem::file_time_type changed = std::filesystem::last_write_time(folder_.path());
  if (changed == looked_at_) return;
  const bool has_settled = changed + kSettlingTime < decltype(changed)::clock::now();
  std::vector<std::string> come_or_gone;
  std::ranges::set_symmetric_difference(folder_.possible_guests(), catalog_.guests(),
                                        std::back_inserter(come_or_gone));
  note_guests(come_or_gone);
  if (has_settled) looked_at_ = changed;
}

void Registry::note_guests(const std::vector<std::string>& names) {
  if (names.empty()) return;
  std::vector<std::string> gone;
  {
    Catalog::Change change(catalog_);
    for (const std::string& name : names) {
      const Described known = catalog_.by_name({}, name);
      const std::optional<Description> guest = folder_.describe_guest(name);
      if (guest && !known && catalog_.has({})) change.put(*guest);
      if (guest && known && !known->is_guest)
        log_line(text("the folder ", name, " is passed over: another collection has its name"));
      if (known && known->is_guest && !folder_.may_be_guest(name)) {
        change.remove(*known);
        gone.push_back(known->id);
      }
    }
    change.commit();
  }
  for (const std::string& id : gone) open_.discard(id);
}

Lease Registry::open(const std::string& id, std::size_t dim) {
  return open_.lease(id, [&] { return open_folder(id, dim); });
}

std::unique_ptr<Collection> Registry::open_folder(const std::string& id, std::size_t dim) try {
  const Described known = need(id);
  const std::filesystem::path path = folder_.path_of(*known);
  // A guest's own program may have changed its settings, or made it anew.
  CollectionOptions options = known->is_guest ? CollectionOptions() : known->options;
  if (known->options.dim) {
    // With no dimension it cannot be made anew, and empty, in the place of one that was lost.
    options.dim.reset();
    if (!std::filesystem::exists(path))
      throw FormatError(text(path.string(), ": the collection's folder is missing"));
  } else if (dim > 0) {
    // A kill may have left a folder of another dimension, which no write has been acknowledged in.
    std::filesystem::remove_all(path);
    options.dim = dim;
  } else {
    return nullptr;
  }
  auto collection = std::make_unique<Collection>(path, options);
  const auto take_facts = [&](Description& description) {
    description.options.dim = collection->options().dim;
    if (description.is_guest) description.take_options(collection->options());
  };
  Description found = *known;
  take_facts(found);
  if (Json(found) != Json(*known) || !(found.is_guest || folder_.has_link(found)))
    amend(id, take_facts);
  return collection;
} catch (const IoError& error) {
  if (error.error_number() != EWOULDBLOCK) throw;
  throw Refusal(409, "ChromaError", "another program has the collection open for writing; ",
                "close it there, or open it there read-only");
}

}  // namespace vecmend::server
