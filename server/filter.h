#pragma once

// Chroma's filters, which are stricter than a collection's. Both throw InvalidArgument or a
// Refusal.

#include "json_body.h"
#include "vecmend/collection.h"

namespace vecmend::server {

Where parse_where(dom::element clause);

/// What both `where` and `where_document` admit.
Where filter_of(const Body& body);

}  // namespace vecmend::server
