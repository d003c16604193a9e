#pragma once

// The options of `serve`, and of an import from Chroma. They are inline because each unit that
// includes CLI11 is slow to compile.

#include <CLI/CLI.hpp>

#include "server_arguments.h"

namespace vecmend::cli {

/// The number is in bytes by now. So few are surely a size whose unit was left out.
inline std::string check_memory(const std::string& bytes) {
  return std::stoull(bytes) >= (1U << 20) ? "" : "give at least 1M, with a unit, as in 512M or 4G";
}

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
  serve
      .add_option("--memory", to.memory,
                  "Close idle collections to keep within this much, such as 512M or 4G (default: "
                  "half of the machine's or the container's)")
      ->transform(CLI::AsSizeValue(false).description(""))
      ->check(CLI::Validator(check_memory, ""))
      ->type_name("SIZE");
  serve
      .add_option("--erase-within", to.erase_within,
                  "The most seconds before deleted records are erased from the files")
      ->capture_default_str();
  serve
      .add_option("--slow-query-ms", to.slow_query_ms,
                  "Log the plan of each query that takes this long")
      ->check(CLI::NonNegativeNumber.description(""))
      ->capture_default_str();
}

inline void declare_import_options(CLI::App& import, ServerArguments& to) {
  import.add_option("--tenant", to.tenant, "Chroma's tenant; its token is read from CHROMA_TOKEN")
      ->capture_default_str();
}

}  // namespace vecmend::cli
