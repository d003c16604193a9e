#pragma once

// What the command calls.

#include <chrono>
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
  /// The bytes that the process should keep within. Zero means half of what it may use.
  std::size_t memory = 0;
  /// The longest that deleted records wait for their erasure to fall due.
  std::chrono::seconds erase_within{600};
  /// A query that takes this long is logged.
  std::chrono::duration<double> slow_query = std::chrono::milliseconds(500);
};

/// Serves until SIGTERM or SIGINT, and then finishes the requests that it has begun.
void serve(const ServeOptions& options);

struct ChromaSource {
  /// Such as http://localhost:8000.
  std::string url;
  std::string tenant = "default_tenant";
  std::string token{};
};

struct Copied {
  std::size_t collections = 0;
  std::size_t records = 0;
};

struct Imported : Copied {
  /// The collections and databases that were left out, each with its cause in the log.
  std::size_t failed = 0;
};

/// Copies every collection of a tenant into a server's folder. Each appears whole or not at all.
Imported import_chroma(const ChromaSource& source, const std::filesystem::path& folder,
                       const WorkOptions& work);

bool is_server_folder(const std::filesystem::path& folder);

/// Copies a server's folder, which may be in use, into one that is new or empty. The copy appears
/// whole or not at all. It has each collection as it was at one moment, with every write that was
/// acknowledged before the call.
Copied backup(const std::filesystem::path& folder, const std::filesystem::path& to,
              const WorkOptions& work);

}  // namespace vecmend::server
