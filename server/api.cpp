#include "api.h"

#include <algorithm>
#include <array>
#include <cerrno>
#include <chrono>
#include <vector>

#include "record_routes.h"
#include "search_route.h"
#include "target.h"

namespace vecmend::server {
namespace {

struct Call {
  Api& api;
  const Request& request;
  /// What stood at each star of the route.
  std::vector<std::string> names;

  [[nodiscard]] DatabaseName database() const { return {names[0], names[1]}; }
  [[nodiscard]] Json body() const { return parse_small_body(request.body); }
  [[nodiscard]] Page page() const {
    return {number_in_query(request.target, "offset").value_or(0),
            number_in_query(request.target, "limit").value_or(Page().limit)};
  }
  [[nodiscard]] Databases databases() const {
    return api.registry.catalog().databases(names[0]).value_or(Databases());
  }
  [[nodiscard]] RecordCall records() const {
    return {api.registry, api.options, api.registry.by_id(database(), names[2]), request.body};
  }
};

Response ok(const Json& json = Json::object()) {
  return {200, json.dump()};
}

Response heartbeat(const Call& /*call*/) {
  return ok(
      {{"nanosecond heartbeat",
        std::chrono::nanoseconds(std::chrono::system_clock::now().time_since_epoch()).count()}});
}

Response get_tenant(const Call& call) {
  if (!call.api.registry.catalog().databases(call.names[0]))
    refuse_missing("Tenant [", call.names[0], "] not found");
  return ok({{"name", call.names[0]}, {"resource_name", nullptr}});
}

Response create_tenant(const Call& call) {
  call.api.registry.create_tenant(checked_name(call.body(), "name"));
  return ok();
}

Response list_databases(const Call& call) {
  const Page page = call.page();
  Json listed = Json::array();
  std::size_t place = 0;
  for (const auto& [name, id] : call.databases()) {
    if (place++ >= page.offset && listed.size() < page.limit)
      listed.push_back({{"id", id}, {"name", name}, {"tenant", call.names[0]}});
  }
  return ok(listed);
}

Response get_database(const Call& call) {
  const Databases all = call.databases();
  if (!all.contains(call.names[1]))
    refuse_missing("Database [", call.names[1], "] not found. Are you sure it exists?");
  return ok({{"id", all.at(call.names[1])}, {"name", call.names[1]}, {"tenant", call.names[0]}});
}

Response create_database(const Call& call) {
  call.api.registry.create_database({call.names[0], checked_name(call.body(), "name")});
  return ok();
}

Response delete_database(const Call& call) {
  call.api.registry.delete_database(call.database());
  return ok();
}

Response count_collections(const Call& call) {
  call.api.registry.look_for_guests();
  return ok(call.api.registry.catalog().count(call.database()));
}

/// As one tree, a long list would take ten times the memory of its text.
Response list_collections(const Call& call) {
  const Page page = call.page();
  if (page.offset == 0) call.api.registry.look_for_guests();
  std::string listed = "[";
  call.api.registry.catalog().list(call.database(), page, [&](const Description& description) {
    listed.append(listed.size() > 1 ? "," : "").append(description.for_client().dump());
    if (listed.size() > kLargestAnswer)
      refuse_argument("an answer may hold at most 128 MiB; page with limit and offset");
  });
  return {200, std::move(listed += ']')};
}

Response update_collection(const Call& call) {
  call.api.registry.update(call.database(), call.names[2], call.body());
  return ok();
}

Response delete_collection(const Call& call) {
  call.api.registry.remove(call.database(), call.names[2]);
  return ok();
}

Response not_offered(const Call& /*call*/) {
  refuse_feature("forks, attached functions, indexing status or resource names");
}

struct Route {
  std::string_view method;
  /// A star stands for one part of the path, and a tilde for the path of a database.
  std::string_view path;
  Lane lane;
  Response (*handle)(const Call&);
};

// clang-format off
constexpr auto kRoutes = std::to_array<Route>({
  {"POST", "~/collections/*/query", Lane::kRead, [](const Call& call) { return query_records(call.records()); }},
  {"POST", "~/collections/*/search", Lane::kRead, [](const Call& call) { return search_records(call.records()); }},
  {"POST", "~/collections/*/get", Lane::kRead, [](const Call& call) { return get_records(call.records()); }},
  {"GET", "~/collections/*/count", Lane::kRead, [](const Call& call) { return count_records(call.records()); }},
  {"POST", "~/collections/*/add", Lane::kWrite,
   [](const Call& call) { return write_records(call.records(), WriteMode::kAddNew); }},
  {"POST", "~/collections/*/upsert", Lane::kWrite,
   [](const Call& call) { return write_records(call.records(), WriteMode::kMerge); }},
  {"POST", "~/collections/*/update", Lane::kWrite,
   [](const Call& call) { return write_records(call.records(), WriteMode::kUpdate); }},
  {"POST", "~/collections/*/delete", Lane::kWrite, [](const Call& call) { return delete_records(call.records()); }},

  {"GET", "~/collections", Lane::kRead, list_collections},
  {"GET", "~/collections_count", Lane::kRead, count_collections},
  {"POST", "~/collections", Lane::kWrite, [](const Call& call) {
     return ok(call.api.registry.create(call.database(), call.body())->for_client()); }},
  {"GET", "~/collections/by-id/*", Lane::kRead,
   [](const Call& call) { return ok(call.records().description->for_client()); }},
  {"GET", "~/collections/*", Lane::kRead, [](const Call& call) {
     return ok(call.api.registry.by_name(call.database(), call.names[2])->for_client()); }},
  {"PUT", "~/collections/*", Lane::kWrite, update_collection},
  {"DELETE", "~/collections/*", Lane::kWrite, delete_collection},

  {"GET", "~", Lane::kRead, get_database},
  {"DELETE", "~", Lane::kWrite, delete_database},
  {"GET", "/api/v2/tenants/*/databases", Lane::kRead, list_databases},
  {"POST", "/api/v2/tenants/*/databases", Lane::kWrite, create_database},
  {"GET", "/api/v2/tenants/*", Lane::kRead, get_tenant},
  {"POST", "/api/v2/tenants", Lane::kWrite, create_tenant},

  {"GET", "/api/v2", Lane::kInstant, heartbeat},  // which is where the async client asks
  {"GET", "/api/v2/heartbeat", Lane::kInstant, heartbeat},
  {"GET", "/api/v2/healthcheck", Lane::kInstant,
   [](const Call&) { return ok({{"is_executor_ready", true}, {"is_log_client_ready", true}}); }},
  // This is the version of the API, as Chroma 1.5 gives it.
  {"GET", "/api/v2/version", Lane::kInstant, [](const Call&) { return ok("1.0.0"); }},
  {"GET", "/api/v2/pre-flight-checks", Lane::kInstant,
   [](const Call&) { return ok({{"max_batch_size", kLargestBatch}, {"supports_base64_encoding", true}}); }},
  {"GET", "/api/v2/auth/identity", Lane::kInstant, [](const Call&) {
     return ok({{"user_id", ""}, {"tenant", "default_tenant"}, {"databases", {"default_database"}}}); }},
  {"POST", "/api/v2/reset", Lane::kWrite, [](const Call& call) { return call.api.reset(); }},
  {"GET", "/metrics", Lane::kRead,
   [](const Call& call) { return Response{200, call.api.monitor.metrics(), "text/plain; version=0.0.4"}; }},
  {"GET", "/", Lane::kRead,
   [](const Call& call) { return Response{200, call.api.monitor.status_page(), "text/html; charset=utf-8"}; }},

  {"PATCH", "/api/v2/tenants/*", Lane::kInstant, not_offered},
  {"GET", "/api/v2/collections/*", Lane::kInstant, not_offered},
  {"POST", "~/collections/*/fork", Lane::kInstant, not_offered},
  {"GET", "~/collections/*/fork_count", Lane::kInstant, not_offered},
  {"GET", "~/collections/*/indexing_status", Lane::kInstant, not_offered},
  {"POST", "~/collections/*/functions/attach", Lane::kInstant, not_offered},
  {"GET", "~/collections/*/functions/*", Lane::kInstant, not_offered},
  {"POST", "~/collections/*/attached_functions/*/detach", Lane::kInstant, not_offered},
});
// clang-format on

/// Takes what matches off the front of `path`.
bool take_match(std::string_view pattern, std::string_view& path, std::vector<std::string>& names) {
  for (const char letter : pattern) {
    if (letter == '~') {
      if (!take_match("/api/v2/tenants/*/databases/*", path, names)) return false;
      continue;
    }
    const std::string_view part = path.substr(0, letter == '*' ? path.find('/') : 1);
    if (part.empty() || (letter != '*' && part[0] != letter)) return false;
    if (letter == '*') names.emplace_back(part);
    path.remove_prefix(part.size());
  }
  return true;
}

bool matches(const Route& route, const Request& request, std::vector<std::string>& names) {
  std::string_view path = path_of(request.target);
  names.clear();
  return take_match(route.path, path, names) && path.empty();
}

const Route* find_route(const Request& request, std::vector<std::string>& names) {
  const std::string_view method = request.method == "HEAD" ? "GET" : request.method.c_str();
  const auto found = std::ranges::find_if(kRoutes, [&](const Route& route) {
    return method == route.method && matches(route, request, names);
  });
  return found != kRoutes.end() ? &*found : nullptr;
}

Response refuse_route(const Request& request) {
  if (request.target.starts_with("/api/v1/"))
    throw Refusal(410, "Unimplemented", "The v1 API is deprecated. Please use /v2 apis");
  std::string allow;
  std::vector<std::string> names;
  for (const Route& route : kRoutes) {
    if (!matches(route, request, names) || allow.find(route.method) != std::string::npos) continue;
    allow += text(allow.empty() ? "" : ", ", route.method, route.method == "GET" ? ", HEAD" : "");
  }
  if (allow.empty()) refuse_missing("there is no such route");
  Response response = Refusal(405, "ChromaError", "this route takes only ", allow).response();
  response.allow = std::move(allow);
  return response;
}

}  // namespace

Lane Api::lane_of(const Request& request) {
  std::vector<std::string> names;
  const Route* route = find_route(request, names);
  return route != nullptr ? route->lane : Lane::kInstant;
}

Response Api::reset() {
  if (!options.allows_reset) throw Refusal(403, "ChromaError", "Reset is disabled by config");
  registry.reset();
  return ok(true);
}

Response Api::handle(const Request& request) {
  Call call{*this, request, {}};
  const Route* route = find_route(request, call.names);
  const auto fail = [&](int status, const std::exception& error) {
    log_line(
        text(request.method, " ", route != nullptr ? route->path : "", " failed: ", error.what()));
    return Refusal(status, "InternalError", error.what()).response();
  };
  try {
    if (route == nullptr) return refuse_route(request);
    for (std::string& name : call.names) name = unescaped(name);
    return route->handle(call);
  } catch (const Refusal& refusal) {
    return refusal.response();
  } catch (const InvalidArgument& error) {
    return Refusal(400, "InvalidArgumentError", error.what()).response();
  } catch (const IoError& error) {
    return fail(error.error_number() == ENOSPC ? 507 : 500, error);
  } catch (const std::bad_alloc& error) {
    return fail(503, error);
  } catch (const std::exception& error) {
    return fail(500, error);
  }
}

}  // namespace vecmend::server
