#pragma once

#include <nlohmann/json.hpp>

#include "support/fields.h"
#include "vecmend/index.h"

namespace vecmend::cli {

using Report = nlohmann::ordered_json;

Report describe(const Index& index);

template <class T>
Report describe(const T& value) {
  if constexpr (HasFields<T>) {
    Report report;
    for_each_field(value,
                   [&](const char* name, const auto& field) { report[name] = describe(field); });
    return report;
  } else if constexpr (requires { value.capacity(); }) {
    Report list = Report::array();
    for (const auto& item : value) list.push_back(describe(item));
    return list;
  } else {
    return value;
  }
}

/// Prints the report, and throws FormatError if it shows a fault in `name`.
void show_verdict(const VerifyReport& report, const std::string& name, bool json);

/// Prints JSON, or a line for each value. A list of objects is printed as a table.
void show(const Report& report, bool json);

}  // namespace vecmend::cli
