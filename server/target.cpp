#include "target.h"

#include <cctype>
#include <charconv>

#include "message.h"

namespace vecmend::server {
namespace {

/// The byte for the escape, such as %2B, with which the text starts.
std::optional<char> escape_at(std::string_view rest) {
  unsigned char byte = 0;
  if (rest.size() < 3 || rest[0] != '%') return std::nullopt;
  const char* end = rest.data() + 3;
  if (std::from_chars(rest.data() + 1, end, byte, 16).ptr != end) return std::nullopt;
  return static_cast<char>(byte);
}

bool is_unreserved(char letter) {
  return std::isalnum(static_cast<unsigned char>(letter)) != 0 ||
         std::string_view("-._~").find(letter) != std::string_view::npos;
}

}  // namespace

std::string normal_target(std::string_view target) {
  std::string normal;
  if (const std::size_t scheme = target.find("://");
      !target.starts_with('/') && scheme != std::string_view::npos) {
    target.remove_prefix(std::min(target.find_first_of("/?", scheme + 3), target.size()));
    if (!target.starts_with('/')) normal = "/";
  }
  while (!target.empty()) {
    const char escaped = escape_at(target).value_or('%');
    normal += is_unreserved(escaped) ? escaped : target.front();
    target.remove_prefix(is_unreserved(escaped) ? 3 : 1);
  }
  return normal;
}

std::string unescaped(std::string_view part) {
  std::string plain;
  while (!part.empty()) {
    const std::optional<char> escaped = escape_at(part);
    if (!escaped && part.front() == '%')
      refuse_argument("a % in the path must be followed by two hexadecimal digits");
    plain += escaped.value_or(part.front());
    part.remove_prefix(escaped ? 3 : 1);
  }
  return plain;
}

std::optional<std::size_t> number_in_query(std::string_view target, std::string_view name) {
  std::optional<std::size_t> number;
  for (std::size_t at = target.find('?'); at != std::string_view::npos;
       at = target.find('&', at + 1)) {
    std::string_view item = target.substr(at + 1, target.find('&', at + 1) - at - 1);
    if (!item.starts_with(text(name, '='))) continue;
    item.remove_prefix(name.size() + 1);
    const auto [end, error] =
        std::from_chars(item.data(), item.data() + item.size(), number.emplace());
    if (error != std::errc() || end != item.data() + item.size())
      refuse_argument(name, " must be a whole number of 0 or more");
  }
  return number;
}

}  // namespace vecmend::server
