#pragma once

#include "record_routes.h"

namespace vecmend::server {

/// Chroma's Search API. Each search of a request sees the collection at one moment.
Response search_records(const RecordCall& call);

}  // namespace vecmend::server
