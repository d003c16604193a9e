#pragma once

#include <string>
#include <vector>

#include "description.h"
#include "server.h"

namespace vecmend::server {

/// Asks a running Chroma about one tenant. Each path follows that of the tenant.
class ChromaClient {
 public:
  /// Throws InvalidArgument at a bad address.
  explicit ChromaClient(const ChromaSource& source);

  /// Posts the body if there is one. Throws Error unless the status is 200.
  [[nodiscard]] std::string send(const std::string& path, const Json& body = {}) const;

  /// Every page of a list.
  [[nodiscard]] std::vector<Json> list(const std::string& path) const;

 private:
  const ChromaSource& source_;
  std::string authority_;
  std::string host_;
  std::string port_;
};

}  // namespace vecmend::server
