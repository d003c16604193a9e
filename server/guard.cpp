#include "guard.h"

#include <algorithm>

#include "base64.h"
#include "target.h"

namespace vecmend::server {
namespace {

std::string in_lower_case(std::string word) {
  for (char& letter : word)
    letter = letter >= 'A' && letter <= 'Z' ? static_cast<char>(letter - 'A' + 'a') : letter;
  return word;
}

/// Its time does not depend on how much of the token was right.
bool is_token(std::string_view given, std::string_view token) {
  std::size_t difference = given.size() ^ token.size();
  for (std::size_t i = 0; i < given.size(); ++i)
    difference |= static_cast<unsigned char>(given[i] ^ token[i % token.size()]);
  return difference == 0;
}

bool has_token(const Request& request, const std::string& token) {
  const std::size_t space = request.authorization.find(' ');
  const std::string scheme = in_lower_case(request.authorization.substr(0, space));
  const std::string_view given = std::string_view(request.authorization).substr(space + 1);
  if (is_token(request.chroma_token, token) || (scheme == "bearer" && is_token(given, token)))
    return true;
  // A browser sends a password unasked, so that opens the status page alone.
  const std::string login =
      scheme == "basic" && path_of(request.target) == "/" ? from_base64(given).value_or("") : "";
  return is_token(std::string_view(login).substr(login.find(':') + 1), token);
}

bool is_known_host(const std::string& header, const ServeOptions& options) {
  if (header.starts_with('[')) return true;
  const std::string name = in_lower_case(header.substr(0, header.find(':')));
  const auto is_name = [&](const std::string& allowed) { return in_lower_case(allowed) == name; };
  return name.find_first_not_of("0123456789.") == std::string::npos || name == "localhost" ||
         is_name(options.host) || std::ranges::any_of(options.allowed_hosts, is_name);
}

}  // namespace

void check_access(const Request& request, const ServeOptions& options) {
  const std::string_view path = path_of(request.target);
  const bool is_status_refresh = request.fetch_site == "same-origin" && path == "/";
  const bool is_from_a_page =
      !request.fetch_site.empty() && request.fetch_site != "none" && !is_status_refresh;
  if (!request.origin.empty() || is_from_a_page)
    throw Refusal(403, "AuthError", "requests from web pages are refused");
  if (options.token.empty() && !is_known_host(request.host, options))
    throw Refusal(
        403, "AuthError",
        "the server is not known by this name; start it with a token, or with --allow-host");
  const bool is_health_check = path == "/api/v2/heartbeat" || path == "/api/v2/healthcheck";
  if (!options.token.empty() && !is_health_check && !has_token(request, options.token))
    throw Refusal(401, "AuthorizationError",
                  "send the server's token, as X-Chroma-Token or as a bearer");
  const std::string type = in_lower_case(request.content_type);
  if (!type.empty() && !type.starts_with("application/json") && request.method != "GET" &&
      request.method != "HEAD")
    throw Refusal(415, "ChromaError", "Expected request with `Content-Type: application/json`");
}

}  // namespace vecmend::server
