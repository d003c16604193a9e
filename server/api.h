#pragma once

#include <filesystem>

#include "message.h"
#include "monitor.h"
#include "registry.h"

namespace vecmend::server {

/// Requests of each kind have threads of their own, so that none waits behind another kind.
enum class Lane { kInstant, kRead, kWrite };

/// Chroma's HTTP API, with no sockets. Any thread may call it.
class Api {
 public:
  Api(const std::filesystem::path& folder, bool allows_reset)
      : registry(folder), monitor(registry), allows_reset_(allows_reset) {}

  [[nodiscard]] static Lane lane_of(const Request& request);
  /// Every failure becomes a response.
  Response handle(const Request& request);

  Response reset();

  Registry registry;
  Monitor monitor;

 private:
  bool allows_reset_;
};

}  // namespace vecmend::server
