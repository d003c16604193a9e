#include <algorithm>
#include <cerrno>
#include <set>

#include "collection/folder.h"
#include "message.h"
#include "platform/system.h"
#include "server.h"
#include "server_folder.h"

namespace vecmend::server {
namespace {

namespace fs = std::filesystem;

/// The catalog, with the guests as they are now and not as the server last saw them.
CatalogContents contents_of(const ServerFolder& folder) {
  CatalogContents contents = folder.read();
  std::erase_if(contents.collections, [&](const Description& one) {
    return one.is_guest && !folder.may_be_guest(one.name);
  });
  std::set<std::string> taken;
  for (const Description& one : contents.collections) {
    if (one.place == DatabaseName()) taken.insert(one.name);
  }
  for (const std::string& name : folder.possible_guests()) {
    if (taken.contains(name)) continue;
    if (const auto guest = folder.describe_guest(name)) contents.collections.push_back(*guest);
  }
  return contents;
}

bool is_listed(const ServerFolder& folder, const std::string& id) {
  return std::ranges::count(folder.read().collections, id, &Description::id) > 0;
}

/// A collection's backup lists the folder that it is written into, so each is made in an empty one.
void copy_one(const fs::path& from, const fs::path& stage, const fs::path& to) {
  const fs::path staged = stage / "copy";
  Collection(from, {.read_only = true}).backup(staged);
  make_folder(to.parent_path());
  if (!os().rename(staged, to)) throw_io_error(to.string(), "write");
}

Copied copy_all(const ServerFolder& from, const ServerFolder& to, const WorkOptions& work) {
  const CatalogContents source = contents_of(from);
  CatalogContents copy{source.tenants};
  const fs::path stage = to.path() / ".stage";
  make_folder(stage);
  Copied copied;
  for (std::size_t i = 0; i < source.collections.size(); ++i) {
    if (work.progress) work.progress("copying", i, source.collections.size());
    const Description& one = source.collections[i];
    if (one.options.dim) {
      try {
        copy_one(from.path_of(one), stage, to.path_of(one));
      } catch (const std::runtime_error&) {
        if (one.is_guest ? from.may_be_guest(one.name) : is_listed(from, one.id)) throw;
        continue;  // it was deleted meanwhile
      }
      const Collection made(to.path_of(one), {.read_only = true});
      copied.records += made.size();
      if (made.stats().holds_removed) copy.debts.emplace_back(Debt::kErasure, one.id);
    }
    copy.collections.push_back(one);
  }
  fs::remove_all(stage);
  if (fs::exists(to.homes())) sync_folder(to.homes(), to.path().string());
  to.write(copy);
  copied.collections = copy.collections.size();
  return copied;
}

}  // namespace

bool is_server_folder(const fs::path& folder) {
  std::error_code error;
  return fs::exists(ServerFolder(folder).marker_file(), error);
}

// The draft has a fixed name, so that the next backup clears away what a killed one left.
Copied backup(const fs::path& folder, const fs::path& to, const WorkOptions& work) {
  const ServerFolder source(folder);
  const fs::path target = fs::weakly_canonical(ServerFolder(to).path());
  if (fs::exists(target) && !(fs::is_directory(target) && fs::is_empty(target)))
    throw IoError(text(to.string(), ": a backup needs a folder that is new or empty"), EEXIST);
  const fs::path draft =
      target.parent_path() / text(".", target.filename().string(), ".unfinished");
  make_folder(target.parent_path());
  std::error_code error;
  const bool is_new = fs::create_directory(draft, error);
  if (error) throw IoError(text(to.string(), ": cannot write: ", error.message()), error.value());
  const Descriptor lock(os().open(draft, OpenMode::kFolder));
  if (!lock && errno != ENOTSUP) throw_io_error(draft.string(), "open");
  if (lock && !os().lock(lock.number(), false))
    throw IoError(text(to.string(), ": another backup is being written there"), EWOULDBLOCK);
  // Where a folder cannot be locked, nothing tells a running backup from a killed one.
  if (!lock && !is_new) {
    throw IoError(text(to.string(), ": another backup is being written there, or was killed. If ",
                       "none is running, remove ", draft.string()),
                  EWOULDBLOCK);
  }
  try {
    for (const fs::directory_entry& left : fs::directory_iterator(draft)) fs::remove_all(left);
    fs::permissions(draft, fs::status(source.path()).permissions() | fs::perms::owner_all);
    const Copied copied = copy_all(source, ServerFolder(draft), work);
    if (!os().rename(draft, target)) throw_io_error(to.string(), "write");
    sync_folder(target.parent_path(), to.string());
    return copied;
  } catch (...) {
    fs::remove_all(draft, error);
    throw;
  }
}

}  // namespace vecmend::server
