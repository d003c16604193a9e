#pragma once

#include <nlohmann/json.hpp>

#include "vecmend/index.h"

namespace vecmend::cli {

using Report = nlohmann::ordered_json;

Report describe(const Index& index);
Report describe(const RepairReport& report);

/// Prints JSON, or a line for each value. A list of objects is printed as a table.
void show(const Report& report, bool json);

}  // namespace vecmend::cli
