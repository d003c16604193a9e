#pragma once

#include <string>
#include <string_view>

namespace vecmend::server {

struct DatabaseName {
  std::string tenant = "default_tenant";
  std::string database = "default_database";

  bool operator==(const DatabaseName&) const = default;
};

/// Throws a Refusal, which calls it `what`, unless it is a name that Chroma allows.
void check_name(std::string_view name, std::string_view what);

std::string new_uuid();
bool is_uuid(std::string_view id);

}  // namespace vecmend::server
