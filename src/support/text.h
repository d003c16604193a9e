#pragma once

#include <sstream>
#include <string>

namespace vecmend {

/// Joins the parts of a message.
template <class... Parts>
std::string text(const Parts&... parts) {
  std::ostringstream out;
  out.imbue(std::locale::classic());
  (out << ... << parts);
  return out.str();
}

}  // namespace vecmend
