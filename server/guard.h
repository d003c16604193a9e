#pragma once

#include "message.h"
#include "server.h"

namespace vecmend::server {

/// Throws a Refusal unless the request may be served. It needs only the headers.
///
/// A page in the user's browser can send requests to loopback, but not without its `Origin` if it
/// is to change or read anything. It can also point a name of its own at loopback, which shows in
/// `Host`.
void check_access(const Request& request, const ServeOptions& options);

}  // namespace vecmend::server
