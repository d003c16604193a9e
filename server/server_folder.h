#pragma once

#include <filesystem>
#include <optional>
#include <string>
#include <vector>

#include "catalog.h"
#include "platform/file.h"

namespace vecmend::server {

/// Where things lie in a server's folder.
///
///     server.json            the version of this layout; in version 1, the whole catalog
///     server.sqlite3         the catalog
///     collections/ID         a collection that a client made
///     NAME                   a link to one of those; or a guest, which a program made here
///     @TENANT/DATABASE/NAME  the link to one of another database, or whose NAME is taken
class ServerFolder {
 public:
  explicit ServerFolder(const std::filesystem::path& path);

  [[nodiscard]] const std::filesystem::path& path() const { return path_; }
  [[nodiscard]] std::filesystem::path catalog_file() const { return path_ / "server.sqlite3"; }
  [[nodiscard]] std::filesystem::path marker_file() const { return path_ / "server.json"; }
  [[nodiscard]] std::filesystem::path homes() const { return path_ / "collections"; }
  [[nodiscard]] std::filesystem::path home_of(const std::string& id) const { return homes() / id; }
  [[nodiscard]] std::filesystem::path path_of(const Description& description) const {
    return description.is_guest ? path_ / description.name : home_of(description.id);
  }

  /// Keeps other servers out for as long as the result lives. It first makes the folder a server's,
  /// or brings it up to this version, if it must.
  [[nodiscard]] Descriptor claim() const;

  /// The catalog of a folder of any version, or a new one if no server has used it.
  [[nodiscard]] CatalogContents read() const;
  /// Makes the catalog and the links. The folder is of this version only once they are on disk.
  void write(const CatalogContents& contents) const;

  // A link is only a convenience, so failing to make one is no error.
  [[nodiscard]] bool has_link(const Description& description) const;
  void link(const Description& description) const;
  void unlink(const Description& description) const;

  /// Whether there is a folder of this name here that could be a guest.
  [[nodiscard]] bool may_be_guest(const std::string& name) const;
  /// All such names, in order.
  [[nodiscard]] std::vector<std::string> possible_guests() const;
  /// With a new id. Nothing unless the folder of this name holds a collection.
  [[nodiscard]] std::optional<Description> describe_guest(const std::string& name) const;
  /// Moves a guest to the home of its id, where nothing can take it for a guest again.
  void take_in(const Description& guest) const;

  /// Returns false, and logs why, if something of it is left.
  [[nodiscard]] bool remove_home(const std::string& id) const;

 private:
  struct Link {
    std::filesystem::path path;
    std::filesystem::path target;
  };

  /// The places for its link, best first.
  [[nodiscard]] std::vector<Link> links_for(const Description& description) const;
  /// Null if there is none.
  [[nodiscard]] Json read_marker() const;
  void refuse_if_foreign() const;

  std::filesystem::path path_;
};

}  // namespace vecmend::server
