#include "names.h"

#include <re2/re2.h>

#include <algorithm>
#include <random>

#include "message.h"

namespace vecmend::server {
namespace {

constexpr std::string_view kUuidPattern = "xxxxxxxx-xxxx-4xxx-axxx-xxxxxxxxxxxx";
constexpr std::string_view kHexDigits = "0123456789abcdef";

/// Null if there is nothing wrong with it.
const char* fault_in(std::string_view name) {
  constexpr std::size_t kLongestName = 512;
  static const RE2 plain("[a-zA-Z0-9][a-zA-Z0-9._-]+[a-zA-Z0-9]");
  static const RE2 address(
      R"(((25[0-5]|(2[0-4]|1\d|[1-9]|)\d)\.){3}(25[0-5]|(2[0-4]|1\d|[1-9]|)\d))");
  if (std::ranges::count(name, '+') > 1) return "that contains at most one +";
  if (const std::size_t plus = name.find('+');
      plus != std::string_view::npos && name.size() <= kLongestName) {
    const char* fault = fault_in(name.substr(0, plus));
    return fault != nullptr ? fault : fault_in(name.substr(plus + 1));
  }
  const re2::StringPiece whole(name.data(), name.size());
  if (name.size() > kLongestName || !RE2::FullMatch(whole, plain)) {
    return "containing 3-512 characters from [a-zA-Z0-9._-], starting and ending with a character "
           "in [a-zA-Z0-9]";
  }
  if (name.find("..") != std::string_view::npos)
    return "that does not contain two consecutive periods (..)";
  return RE2::FullMatch(whole, address) ? "that is not a valid ip address" : nullptr;
}

}  // namespace

void check_name(std::string_view name, std::string_view what) {
  if (const char* fault = fault_in(name))
    refuse_argument("Validation error: ", what, ": Expected a name ", fault, ". Got: ", name);
}

std::string new_uuid() {
  std::random_device random;
  std::string id(kUuidPattern);
  for (char& digit : id) digit = digit == 'x' ? kHexDigits[random() % kHexDigits.size()] : digit;
  return id;
}

bool is_uuid(std::string_view id) {
  return std::ranges::equal(id, kUuidPattern, [](char digit, char model) {
    return model == '-' ? digit == '-' : kHexDigits.find(digit) != std::string_view::npos;
  });
}

}  // namespace vecmend::server
