#pragma once

// The routes that read and write the records of one collection.

#include <string>

#include "message.h"
#include "registry.h"

namespace vecmend::server {

struct RecordCall {
  Registry& registry;
  Registry::Found found;
  const std::string& body;
};

Response write_records(const RecordCall& call, WriteMode mode);
Response delete_records(const RecordCall& call);
Response get_records(const RecordCall& call);
Response query_records(const RecordCall& call);
Response count_records(const RecordCall& call);

}  // namespace vecmend::server
