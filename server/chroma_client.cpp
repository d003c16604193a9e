#include "chroma_client.h"

#include <utility>

#include "http.h"

namespace vecmend::server {

ChromaClient::ChromaClient(const ChromaSource& source) : source_(source) {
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

std::string ChromaClient::send(const std::string& path, const Json& body) const {
  constexpr std::size_t kMostShown = 200;
  Response response = fetch(host_, port_,
                            {.method = body.is_null() ? "GET" : "POST",
                             .target = "/api/v2/tenants/" + source_.tenant + path,
                             .body = body.is_null() ? "" : body.dump(),
                             .host = authority_,
                             .chroma_token = source_.token});
  if (response.status != 200) {
    throw Error(text(source_.url, " answered ", response.status, ": ",
                     Json(response.body.substr(0, kMostShown))
                         .dump(-1, ' ', true, Json::error_handler_t::replace)));
  }
  return std::move(response.body);
}

std::vector<Json> ChromaClient::list(const std::string& path) const {
  constexpr std::size_t kNamesPerPage = 100;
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

}  // namespace vecmend::server
