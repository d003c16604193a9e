#pragma once

// The target of a request: a path, and perhaps a query.

#include <cstddef>
#include <optional>
#include <string>
#include <string_view>

namespace vecmend::server {

/// The one spelling of all that mean the same (RFC 9110, 4.2.3): with no scheme or host, and with
/// no escape of a letter, a digit or one of -._~.
std::string normal_target(std::string_view target);

inline std::string_view path_of(std::string_view target) {
  return target.substr(0, target.find('?'));
}

/// Undoes the escapes in one part of a path. Throws a Refusal at a malformed one.
std::string unescaped(std::string_view part);

/// The whole number that the query gives for this name, if any. Throws a Refusal.
std::optional<std::size_t> number_in_query(std::string_view target, std::string_view name);

}  // namespace vecmend::server
