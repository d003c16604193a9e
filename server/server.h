#pragma once

// What the command calls.

#include <cstdint>
#include <filesystem>
#include <string>
#include <vector>

#include "vecmend/options.h"

namespace vecmend::server {

struct ServeOptions {
  std::filesystem::path folder;
  std::string host = "127.0.0.1";
  /// Zero takes any that is free.
  std::uint16_t port = 8000;
  /// Empty for none.
  std::string token{};
  /// Whether it may do without one on an address other than loopback.
  bool waives_token = false;
  /// With no token, the names by which clients may call it, besides addresses and localhost.
  std::vector<std::string> allowed_hosts{};
  /// Whether a client may delete everything with one request.
  bool allows_reset = false;
};

/// Serves until SIGTERM or SIGINT, and then finishes the requests that it has begun.
void serve(const ServeOptions& options);

struct ChromaSource {
  /// Such as http://localhost:8000.
  std::string url;
  std::string tenant = "default_tenant";
  std::string token{};
};

struct Imported {
  std::size_t collections = 0;
  std::size_t records = 0;
};

/// Copies every collection of a tenant into a server's folder. Each appears whole or not at all.
Imported import_chroma(const ChromaSource& source, const std::filesystem::path& folder,
                       const WorkOptions& work);

}  // namespace vecmend::server
