#pragma once

// The routes that read and write the records of one collection.

#include <string>

#include "message.h"
#include "registry.h"

namespace vecmend::server {

struct RecordCall {
  /// As Registry::open.
  [[nodiscard]] Lease open(std::size_t dim = 0) const {
    return registry.open(description->id, dim);
  }

  Registry& registry;
  const ServeOptions& options;
  Described description;
  const std::string& body;
};

Response write_records(const RecordCall& call, WriteMode mode);
Response delete_records(const RecordCall& call);
Response get_records(const RecordCall& call);
Response query_records(const RecordCall& call);
Response count_records(const RecordCall& call);

}  // namespace vecmend::server
