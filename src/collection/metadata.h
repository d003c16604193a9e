#pragma once

// Metadata as the database holds it, which is JSON, and the checks of a record's text.

#include <string>
#include <string_view>

#include "vecmend/collection.h"

namespace vecmend {

/// Throws InvalidArgument, naming the row and the cause.
void check_records(const RecordBatch& batch);

/// Empty for no fields.
std::string metadata_to_json(const Metadata& metadata);
/// Throws FormatError.
Metadata metadata_from_json(std::string_view json);

}  // namespace vecmend
