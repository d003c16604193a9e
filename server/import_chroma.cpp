#include <utility>

#include "http.h"
#include "record_requests.h"
#include "registry.h"
#include "server.h"

namespace vecmend::server {
namespace {

constexpr std::size_t kRecordsPerPage = 2000;
constexpr std::size_t kNamesPerPage = 100;

class ChromaClient {
 public:
  explicit ChromaClient(const ChromaSource& source) : source_(source) {
    constexpr std::string_view kScheme = "http://";
    if (!source.url.starts_with(kScheme))
      throw InvalidArgument(
          "give Chroma's address as http://HOST:PORT; for https, go through a local proxy");
    authority_ = source.url.substr(kScheme.size());
    if (authority_.ends_with('/')) authority_.pop_back();
    if (authority_.empty() || authority_.find_first_of("/@?# ") != std::string::npos)
      throw InvalidArgument("give Chroma's address as http://HOST:PORT, with nothing more");
    const std::size_t colon = authority_.ends_with(']') ? std::string::npos : authority_.rfind(':');
    host_ = authority_.substr(0, colon);
    port_ = colon == std::string::npos ? "80" : authority_.substr(colon + 1);
    if (host_.starts_with('[')) host_ = host_.substr(1, host_.size() - 2);
  }

  /// `path` follows that of the tenant.
  [[nodiscard]] std::string send(const std::string& path, const std::string& body = {}) const {
    constexpr std::size_t kMostShown = 200;
    Response response = fetch(host_, port_,
                              {.method = body.empty() ? "GET" : "POST",
                               .target = "/api/v2/tenants/" + source_.tenant + path,
                               .body = body,
                               .host = authority_,
                               .chroma_token = source_.token});
    if (response.status != 200) {
      throw Error(text(source_.url, " answered ", response.status, ": ",
                       Json(response.body.substr(0, kMostShown))
                           .dump(-1, ' ', true, Json::error_handler_t::replace)));
    }
    return std::move(response.body);
  }

  [[nodiscard]] std::vector<Json> list(const std::string& path) const {
    std::vector<Json> all;
    for (std::size_t before = 1; before != all.size();) {
      before = all.size();
      for (const Json& item :
           Json::parse(send(text(path, "?limit=", kNamesPerPage, "&offset=", before))))
        all.push_back(item);
      if (all.size() < before + kNamesPerPage) break;
    }
    return all;
  }

 private:
  const ChromaSource& source_;
  std::string authority_;
  std::string host_;
  std::string port_;
};

std::size_t copy_records(const ChromaClient& chroma, const std::string& path, Registry& registry,
                         const Registry::Found& draft, const std::string& name,
                         const WorkOptions& work) {
  const auto count = [&] { return Json::parse(chroma.send(path + "/count")).get<std::size_t>(); };
  const std::size_t total = count();
  std::size_t copied = 0;
  for (std::size_t offset = 0; offset < total; offset += kRecordsPerPage) {
    if (work.progress) work.progress("copying", offset, total);
    const Json request{{"limit", kRecordsPerPage},
                       {"offset", offset},
                       {"include", {"embeddings", "metadatas", "documents", "uris"}}};
    // The answer to a get has the form of a request to add.
    const WriteRequest page =
        parse_write(chroma.send(path + "/get", request.dump()), WriteMode::kMerge);
    if (Collection* collection = registry.open(draft, page.embeddings.dim)) {
      collection->upsert(page.batch(), WriteMode::kReplace, {work.threads});
      copied = collection->size();
    }
  }
  if (copied != total || count() != total)
    throw Error(text("the collection ", name,
                     " changed while it was copied; stop its writers, and import again"));
  return copied;
}

/// It has another name until it is whole.
std::size_t copy_collection(const ChromaClient& chroma, const Json& source, Registry& registry,
                            const DatabaseName& database, const WorkOptions& work) {
  const std::string draft_name = "vecmend-unfinished-import";
  const std::string name = checked_name(source, "name");
  for (const Registry::Found& old : registry.list(&database)) {
    if (old.description->name == draft_name) registry.remove(database, draft_name);
  }
  Json request{{"name", draft_name}, {"configuration", source.at("configuration_json")}};
  if (!source.value("metadata", Json()).empty()) request["metadata"] = source["metadata"];
  const Registry::Found draft = registry.create(database, request);
  try {
    const std::string path =
        text("/databases/", database.database, "/collections/", checked_name(source, "id"));
    const std::size_t count = copy_records(chroma, path, registry, draft, name, work);
    registry.update(database, draft.description->id, {{"new_name", name}});
    return count;
  } catch (const InvalidArgument& error) {
    registry.remove(database, draft_name);
    throw InvalidArgument(text("the collection ", name, ": ", error.what()));
  } catch (...) {
    registry.remove(database, draft_name);
    throw;
  }
}

}  // namespace

Imported import_chroma(const ChromaSource& source, const std::filesystem::path& folder,
                       const WorkOptions& work) try {
  const std::string tenant = checked_name({{"tenant", source.tenant}}, "tenant");
  const ChromaClient chroma(source);
  static_cast<void>(chroma.send(""));
  Registry registry(folder);
  if (!registry.has_tenant(tenant)) registry.create_tenant(tenant);
  Imported imported;
  for (const Json& listed : chroma.list("/databases")) {
    const DatabaseName database{tenant, checked_name(listed, "name")};
    if (!registry.databases(tenant).contains(database.database)) registry.create_database(database);
    for (const Json& collection :
         chroma.list(text("/databases/", database.database, "/collections"))) {
      const auto is_same = [&](const Registry::Found& old) {
        return collection.at("name") == old.description->name;
      };
      if (std::ranges::any_of(registry.list(&database), is_same)) {
        log_line(text("the collection ", checked_name(collection, "name"),
                      " is here already, and is left as it is"));
        continue;
      }
      imported.records += copy_collection(chroma, collection, registry, database, work);
      ++imported.collections;
    }
  }
  return imported;
} catch (const Json::exception& error) {
  throw FormatError(text(source.url, " does not answer as Chroma does: ", error.what()));
}

}  // namespace vecmend::server
