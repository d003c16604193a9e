#pragma once

// Chroma's filters, which are stricter than a collection's. Both throw InvalidArgument or a
// Refusal.

#include "json_body.h"
#include "schema.h"
#include "vecmend/collection.h"

namespace vecmend::server {

Where parse_where(dom::element clause, const Schema& schema);

/// What both `where` and `where_document` admit.
Where filter_of(const Body& body, const Schema& schema);

}  // namespace vecmend::server
