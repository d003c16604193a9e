#pragma once

#include <utility>

#include "message.h"
#include "monitor.h"
#include "registry.h"

namespace vecmend::server {

/// Requests of each kind have threads of their own, so that none waits behind another kind.
enum class Lane { kInstant, kRead, kWrite };

/// Chroma's HTTP API, with no sockets. Any thread may call it.
class Api {
 public:
  explicit Api(ServeOptions given) : options(std::move(given)) {}

  [[nodiscard]] static Lane lane_of(const Request& request);
  /// Every failure becomes a response.
  Response handle(const Request& request);

  Response reset();

  const ServeOptions options;
  Registry registry{options};
  Monitor monitor{registry};
};

}  // namespace vecmend::server
