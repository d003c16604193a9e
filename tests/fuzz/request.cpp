// The input is a method, a target and the value of every header, a line each, and then a body. A
// tilde in the target stands for a database's path, and an at sign for a collection's.

#include <memory>
#include <string>
#include <string_view>

#include "api.h"
#include "fuzz.h"
#include "guard.h"
#include "target.h"

namespace {

using vecmend::fuzz::require;
using vecmend::server::Json;

constexpr std::string_view kDatabase = "/api/v2/tenants/default_tenant/databases/default_database";

/// It is emptied now and then, so that it stays small.
struct Target {
  ~Target() {
    api.reset();
    std::filesystem::remove_all(folder);
  }

  void prepare() {
    if (uses++ % 200 != 0) return;
    api->reset();
    const Json creation = Json::parse(
        R"({"name":"fuzzed","schema":{"keys":{"s":{"sparse_vector":{"sparse_vector_index":{"enabled":true,"config":{"bm25":true}}}}}}})");
    collection = std::string(kDatabase) + "/collections/" +
                 api->registry.create({"default_tenant", "default_database"}, creation)->id;
    const char* records =
        R"({"ids":["a","b"],"embeddings":[[1,2],[3,4]],"metadatas":[{"n":1,"s":{"indices":[1,5],"values":[1,-2]}},{"l":["x"]}],"documents":["hat",null]})";
    require(api->handle({"POST", collection + "/add", records}).status == 201);
  }

  std::filesystem::path folder = vecmend::temporary_name(std::filesystem::temp_directory_path());
  std::unique_ptr<vecmend::server::Api> api = std::make_unique<vecmend::server::Api>(
      vecmend::server::ServeOptions{.folder = folder, .allows_reset = true});
  std::string collection;
  std::size_t uses = 0;
};

std::string take_line(std::string_view& input) {
  const std::string_view line = input.substr(0, input.find('\n'));
  input.remove_prefix(std::min(input.size(), line.size() + 1));
  return std::string(line);
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  static Target target;
  target.prepare();
  std::string_view input(reinterpret_cast<const char*>(data), size);
  vecmend::server::Request request{take_line(input),
                                   vecmend::server::normal_target(take_line(input))};
  if (request.target.starts_with('~')) request.target.replace(0, 1, kDatabase);
  if (request.target.starts_with('@')) request.target.replace(0, 1, target.collection);
  request.host = request.authorization = request.chroma_token = take_line(input);
  request.body = input;
  for (const char* token : {"", "a token"}) {
    try {
      check_access(request, {.folder = {}, .token = token});
    } catch (const vecmend::server::Refusal& refusal) {
      require(refusal.response().status / 100 == 4);
    }
  }
  // No request is the server's fault, and every answer can be read.
  const vecmend::server::Response response = target.api->handle(request);
  require(response.status < 500 || response.status == 501);
  require(response.content_type != "application/json" || Json::accept(response.body));
  return 0;
}
