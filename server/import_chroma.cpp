#include <utility>

#include "chroma_client.h"
#include "import_check.h"
#include "platform/ownership.h"
#include "record_requests.h"
#include "registry.h"
#include "server.h"

namespace vecmend::server {
namespace {

constexpr std::size_t kRecordsPerPage = 2000;
/// What a collection is called until it is whole.
constexpr const char* kDraftName = "vecmend-unfinished-import";

/// Copies one database.
class Importer {
 public:
  Importer(const ChromaClient& chroma, Registry& registry, DatabaseName database,
           const WorkOptions& work)
      : chroma_(chroma), registry_(registry), database_(std::move(database)), work_(work) {}

  void copy_all(Imported& imported) {
    if (!registry_.catalog().has(database_)) registry_.create_database(database_);
    for (const Json& source : chroma_.list(collections_path())) {
      try {
        const std::string name = checked_name(source, "name");
        if (registry_.catalog().by_name(database_, name)) {
          log_line(text("the collection ", name, " is here already, and is left as it is"));
          continue;
        }
        imported.records += copy(source, name);
        ++imported.collections;
      } catch (const std::exception& error) {
        log_line(text("the collection ", source.value("name", Json()).dump(), " of ",
                      database_.database, " is not copied: ", error.what()));
        ++imported.failed;
      }
    }
    remove_draft();
  }

 private:
  [[nodiscard]] std::string collections_path() const {
    return text("/databases/", database_.database, "/collections");
  }

  void remove_draft() {
    if (registry_.catalog().by_name(database_, kDraftName)) registry_.remove(database_, kDraftName);
  }

  /// Chroma may list an older collection under another space than the one that it searches by. Its
  /// distances then tell which that is, and the collection is copied again.
  std::size_t copy(const Json& source, const std::string& name) {
    const std::string path = text(collections_path(), "/", checked_name(source, "id"));
    Json request{{"name", kDraftName},
                 {"configuration", source.value("configuration_json", Json())}};
    if (!source.value("metadata", Json()).empty()) request["metadata"] = source["metadata"];
    for (bool may_retry = true;; may_retry = false) {
      remove_draft();
      const std::string id = registry_.create(database_, request)->id;
      const std::size_t count = copy_records(path, id);
      const Lease collection = registry_.open(id);
      const std::vector<Probe> probes =
          collection ? probe(path, *collection, name) : std::vector<Probe>();
      const std::optional<std::string> fault =
          collection ? disagreement(*collection, probes) : std::nullopt;
      if (!fault) {
        registry_.update(database_, id, {{"new_name", name}});
        return count;
      }
      const std::optional<Metric> metric = metric_behind(*collection, probes);
      if (!may_retry || !metric) throw Error(*fault);
      log_line(text("Chroma lists the collection ", name, " under ",
                    to_string(collection->options().metric.value()), ", but searches it by ",
                    to_string(*metric), ", and so will vecmend"));
      request["configuration"]["hnsw"]["space"] = to_string(*metric);
      if (request.value("metadata", Json()).contains("hnsw:space"))
        request["metadata"]["hnsw:space"] = to_string(*metric);
    }
  }

  std::size_t copy_records(const std::string& path, const std::string& id) {
    const auto count = [&] {
      return Json::parse(chroma_.send(path + "/count")).get<std::size_t>();
    };
    const std::size_t total = count();
    std::size_t copied = 0;
    for (std::size_t offset = 0; offset < total; offset += kRecordsPerPage) {
      if (work_.progress) work_.progress("copying", offset, total);
      const Json request{{"limit", kRecordsPerPage},
                         {"offset", offset},
                         {"include", {"embeddings", "metadatas", "documents", "uris"}}};
      // The answer to a get has the form of a request to add.
      const WriteRequest page =
          parse_write(chroma_.send(path + "/get", request), WriteMode::kMerge);
      if (const Lease collection = registry_.open(id, page.embeddings.dim)) {
        collection->upsert(page.batch(), WriteMode::kReplace, {work_.threads});
        collection.reweigh();
        copied = collection->size();
      }
    }
    if (copied != total || count() != total)
      throw Error("it changed while it was copied; stop its writers, and import again");
    return copied;
  }

  /// A Chroma that can no longer search a collection is one more reason to copy it.
  std::vector<Probe> probe(const std::string& path, const Collection& made,
                           const std::string& name) try {
    return probe_chroma(chroma_, path, made);
  } catch (const std::exception& error) {
    log_line(text("the collection ", name, " is copied under ",
                  to_string(made.options().metric.value()),
                  ", but its distances cannot be checked against Chroma's: ", error.what()));
    return {};
  }

  const ChromaClient& chroma_;
  Registry& registry_;
  const DatabaseName database_;
  const WorkOptions& work_;
};

Imported import_tenant(const ChromaClient& chroma, const std::string& tenant,
                       const std::filesystem::path& folder, const WorkOptions& work) {
  Registry registry({.folder = folder});
  // Nothing comes back to a collection once it is copied, so few need stay open.
  registry.open_collections().allow_files(4 * Collection::kMostOpenFiles);
  if (!registry.catalog().databases(tenant)) registry.create_tenant(tenant);
  Imported imported;
  for (const Json& listed : chroma.list("/databases")) {
    try {
      Importer(chroma, registry, {tenant, checked_name(listed, "name")}, work).copy_all(imported);
    } catch (const std::exception& error) {
      log_line(text("the database ", listed.dump(), " is not copied: ", error.what()));
      ++imported.failed;
    }
  }
  return imported;
}

}  // namespace

Imported import_chroma(const ChromaSource& source, const std::filesystem::path& folder,
                       const WorkOptions& work) try {
  check_name(source.tenant, "tenant");
  const ChromaClient chroma(source);
  static_cast<void>(chroma.send(""));
  // A service must be able to write to what `sudo vecmend import` has put in its folder.
  const auto hand_over = [](const std::filesystem::path* path) { give_to_owner(*path); };
  const std::unique_ptr<const std::filesystem::path, decltype(hand_over)> at_the_end(&folder);
  return import_tenant(chroma, source.tenant, folder, work);
} catch (const Json::exception& error) {
  throw FormatError(text(source.url, " does not answer as Chroma does: ", error.what()));
}

}  // namespace vecmend::server
