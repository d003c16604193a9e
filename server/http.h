#pragma once

// All that uses sockets, which is kept to one file because Boost.Beast is slow to compile.

#include <string>

#include "message.h"

namespace vecmend::server {

/// Sends one request, with `chroma_token` if it has one. Throws IoError.
Response fetch(const std::string& host, const std::string& port, const Request& request);

}  // namespace vecmend::server
