#pragma once

// The options of `serve`, and of an import from Chroma. They are inline because each unit that
// includes CLI11 is slow to compile.

#include <CLI/CLI.hpp>

#include "server_arguments.h"

namespace vecmend::cli {

inline void declare_serve_options(CLI::App& serve, ServerArguments& to) {
  serve.add_option("FOLDER", to.folder, "Where they are kept")->required();
  serve.add_option("--host", to.host, "The address to listen on; any but loopback needs a token")
      ->capture_default_str();
  serve.add_option("--port", to.port, "0 takes any that is free")->capture_default_str();
  serve.add_option(
      "--token-file", to.token_file,
      "A file with the token that clients must send (default: the variable VECMEND_TOKEN)");
  serve.add_flag("--no-token", to.no_token,
                 "Let anybody who can reach the address read and delete everything");
  serve
      .add_option("--allow-host", to.allowed_hosts,
                  "With no token, another name by which clients call the server")
      ->allow_extra_args(false);
  serve.add_flag("--allow-reset", to.allow_reset,
                 "Let a client delete everything with one request");
}

inline void declare_import_options(CLI::App& import, ServerArguments& to) {
  import.add_option("--tenant", to.tenant, "Chroma's tenant; its token is read from CHROMA_TOKEN")
      ->capture_default_str();
}

}  // namespace vecmend::cli
