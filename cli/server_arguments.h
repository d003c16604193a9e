#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <vector>

namespace vecmend::cli {

/// What the command line says to `serve`, and to an import from Chroma.
struct ServerArguments {
  std::string folder;
  std::string host = "127.0.0.1";
  std::uint16_t port = 8000;
  std::string token_file;
  bool no_token = false;
  std::vector<std::string> allowed_hosts;
  bool allow_reset = false;
  std::size_t memory = 0;
  std::uint32_t erase_within = 600;
  double slow_query_ms = 500;
  std::string tenant = "default_tenant";
};

}  // namespace vecmend::cli
