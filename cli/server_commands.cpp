#include "commands.h"

#ifdef VECMEND_SERVER

#include "formats/cells.h"
#include "platform/system.h"
#include "server.h"
#include "session.h"
#include "show.h"

namespace vecmend::cli {
namespace {

std::string variable(const char* name) {
  const char* value = os().environment(name);
  return value != nullptr ? value : "";
}

std::string token_in(const std::string& path) {
  formats::Input input(path);
  const std::string_view token =
      formats::trim(input.start().substr(0, input.start().find_first_of("\r\n")));
  if (token.empty()) formats::refuse(path, "its first line must be the token");
  return std::string(token);
}

}  // namespace

void serve_command(const Arguments& arguments) {
  const ServerArguments& given = arguments.server;
  const std::string token =
      given.token_file.empty() ? variable("VECMEND_TOKEN") : token_in(given.token_file);
  if (given.no_token && !token.empty()) throw UsageError("--no-token is given, but so is a token");
  server::serve({given.folder, given.host, given.port, token, given.no_token, given.allowed_hosts,
                 given.allow_reset, given.memory, std::chrono::seconds(given.erase_within),
                 std::chrono::duration<double, std::milli>(given.slow_query_ms)});
}

void import_chroma_command(const Arguments& arguments) {
  Session session(arguments);
  const server::Imported imported =
      server::import_chroma({arguments.input, arguments.server.tenant, variable("CHROMA_TOKEN")},
                            arguments.output, session.work());
  session.clear_progress();
  if (imported.failed > 0) {
    throw Error(text("copied ", imported.collections, " collections, and failed at ",
                     imported.failed, "; importing again tries only those that are missing"));
  }
  show({{"collections", imported.collections},
        {"records", imported.records},
        {"wrote", arguments.output}},
       arguments.json);
}

}  // namespace vecmend::cli

#else

namespace vecmend::cli {

void serve_command(const Arguments& /*arguments*/) {
  throw Error(
      "this vecmend was built without collections and the server, since their libraries were "
      "missing. `make install` in its source folder installs those, and then all of vecmend");
}

void import_chroma_command(const Arguments& arguments) {
  serve_command(arguments);
}

}  // namespace vecmend::cli

#endif
