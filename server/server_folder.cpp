#include "server_folder.h"

#include <simdjson.h>

#include <algorithm>
#include <array>
#include <cerrno>

#include "collection/folder.h"
#include "message.h"
#include "platform/system.h"

namespace vecmend::server {
namespace {

namespace fs = std::filesystem;

constexpr int kVersion = 2;
constexpr std::array<std::string_view, 7> kOwnNames{"collections",           "lock",
                                                    "server.json",           "server.sqlite3",
                                                    "server.sqlite3-shm",    "server.sqlite3-wal",
                                                    "server.sqlite3-journal"};

/// Whether it is free for a collection at the top of the folder, and can go in JSON and in the log.
bool is_top_name(const std::string& name) {
  const auto is_unfit = [](unsigned char byte) { return byte < ' ' || byte == '/'; };
  return !name.empty() && name.front() != '.' && name.front() != '@' &&
         std::ranges::none_of(name, is_unfit) && std::ranges::count(kOwnNames, name) == 0 &&
         simdjson::validate_utf8(name);
}

/// Empty if it is not a link.
fs::path target_of(const fs::path& link) {
  std::error_code error;
  return fs::read_symlink(link, error);
}

bool is_own_link(const fs::path& path) {
  const fs::path target = target_of(path);
  return target.is_relative() && target.parent_path().filename() == "collections" &&
         is_uuid(target.filename().string());
}

CatalogContents from_version_1(const Json& marker) {
  CatalogContents contents{marker.at("tenants"), marker.at("collections")};
  for (const Json& id : marker.at("deleted")) contents.debts.emplace_back(Debt::kRemoval, id);
  // Those servers never erased what was deleted.
  for (const Description& description : contents.collections) {
    if (description.options.dim) contents.debts.emplace_back(Debt::kErasure, description.id);
  }
  return contents;
}

}  // namespace

ServerFolder::ServerFolder(const fs::path& path) : path_((fs::absolute(path) / "").parent_path()) {}

Json ServerFolder::read_marker() const {
  if (!fs::exists(marker_file())) return {};
  const Source source(marker_file());
  std::string bytes(source.size(), '\0');
  source.read(0, std::as_writable_bytes(std::span(bytes)));
  Json marker = Json::parse(bytes, nullptr, false);
  if (!marker.is_object() || !marker["version"].is_number_integer())
    throw FormatError(text(source.name(), ": the file is damaged"));
  if (marker["version"] > kVersion)
    throw FormatError(text(source.name(), ": it is of a later version; upgrade vecmend"));
  return marker;
}

void ServerFolder::refuse_if_foreign() const {
  if (fs::exists(marker_file())) return;
  if (Collection::options_of(path_)) {
    throw FormatError(text(path_.string(), ": it is one collection; serve the folder that holds ",
                           "it, where it will be named ", path_.filename().string()));
  }
  if (fs::exists(path_ / "chroma.sqlite3")) {
    throw FormatError(text(path_.string(), ": it holds chroma.sqlite3, so it is not a server's ",
                           "folder; `vecmend import` copies from a running Chroma"));
  }
  if (fs::exists(homes())) {
    throw FormatError(
        text(path_.string(), ": it holds `collections`, a name that the server ",
             "keeps for itself, but no server.json; rename the one, or restore the other"));
  }
}

Descriptor ServerFolder::claim() const {
  refuse_if_foreign();
  make_folder(path_);
  Descriptor lock(os().open(path_ / "lock", OpenMode::kCreateLock));
  if (!lock) throw_io_error(path_.string(), "open the folder for writing");
  if (!os().lock(lock.number(), false)) {
    if (errno != EWOULDBLOCK && errno != EACCES) throw_io_error(path_.string(), "lock");
    throw IoError(text(path_.string(), ": it is locked: another process is serving it, or ",
                       "importing into it; stop that first"),
                  EWOULDBLOCK);
  }
  if (read_marker()["version"] != kVersion) write(read());
  return lock;
}

CatalogContents ServerFolder::read() const try {
  refuse_if_foreign();
  const Json marker = read_marker();
  if (marker.is_null()) return {default_tenants()};
  return marker.at("version") == 1 ? from_version_1(marker) : Catalog(catalog_file()).contents();
} catch (const Json::exception& error) {
  throw FormatError(text(marker_file().string(), ": the file is damaged: ", error.what()));
}

void ServerFolder::write(const CatalogContents& contents) const {
  Catalog::write(catalog_file(), contents);
  for (const Description& description : contents.collections) link(description);
  sync_folder(path_, path_.string());
  const std::string marker = Json{{"version", kVersion}}.dump() + '\n';
  ReplacingFile file(marker_file());
  file.write(std::as_bytes(std::span(marker)));
  file.commit();
}

std::vector<ServerFolder::Link> ServerFolder::links_for(const Description& description) const {
  std::vector<Link> links;
  if (description.is_guest || !description.options.dim) return links;
  const fs::path target = fs::path("collections") / description.id;
  const auto& [tenant, database] = description.place;
  if (description.place == DatabaseName() && is_top_name(description.name))
    links.push_back({path_ / description.name, target});
  links.push_back({path_ / ("@" + tenant) / database / description.name, "../.." / target});
  return links;
}

bool ServerFolder::has_link(const Description& description) const {
  return std::ranges::any_of(links_for(description),
                             [](const Link& link) { return target_of(link.path) == link.target; });
}

void ServerFolder::link(const Description& description) const {
  unlink(description);
  for (const Link& link : links_for(description)) {
    std::error_code error;
    fs::create_directories(link.path.parent_path(), error);
    fs::create_directory_symlink(link.target, link.path, error);
    if (!error) return;
  }
}

void ServerFolder::unlink(const Description& description) const {
  for (const Link& link : links_for(description)) {
    if (!is_own_link(link.path)) continue;
    // The folders above it go too, once they are empty.
    std::error_code error;
    for (fs::path gone = link.path; gone != path_ && fs::remove(gone, error);)
      gone = gone.parent_path();
  }
}

bool ServerFolder::may_be_guest(const std::string& name) const {
  std::error_code error;
  return is_top_name(name) && !is_own_link(path_ / name) && fs::is_directory(path_ / name, error);
}

std::vector<std::string> ServerFolder::possible_guests() const {
  std::vector<std::string> names;
  for (const fs::directory_entry& entry : fs::directory_iterator(path_)) {
    std::string name = entry.path().filename().string();
    if (may_be_guest(name)) names.push_back(std::move(name));
  }
  std::ranges::sort(names);
  return names;
}

std::optional<Description> ServerFolder::describe_guest(const std::string& name) const {
  try {
    const std::optional<CollectionOptions> options =
        may_be_guest(name) ? Collection::options_of(path_ / name) : std::nullopt;
    if (!options) return std::nullopt;
    Description description{.id = new_uuid(), .name = name, .is_guest = true};
    description.take_options(*options);
    return description;
  } catch (const Error& error) {
    log_line(text("the folder ", name, " is passed over: ", error.what()));
    return std::nullopt;
  }
}

void ServerFolder::take_in(const Description& guest) const {
  make_folder(homes());
  if (!os().rename(path_of(guest), home_of(guest.id)) && errno != ENOENT)
    throw_io_error(path_of(guest).string(), "remove");
  sync_folder(path_, path_.string());
}

bool ServerFolder::remove_home(const std::string& id) const {
  std::error_code error;
  if (is_uuid(id) && fs::remove_all(home_of(id), error) > 0 && !error)
    sync_folder(homes(), path_.string());
  if (error) log_line(text("cannot remove ", home_of(id).string(), ": ", error.message()));
  return !error;
}

}  // namespace vecmend::server
