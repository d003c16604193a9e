#pragma once

#include <algorithm>
#include <boost/archive/iterators/binary_from_base64.hpp>
#include <boost/archive/iterators/transform_width.hpp>
#include <optional>
#include <string>
#include <string_view>

namespace vecmend::server {

/// Nothing if it is not base64.
inline std::optional<std::string> from_base64(std::string_view encoded) try {
  namespace iterators = boost::archive::iterators;
  using Bytes = iterators::transform_width<iterators::binary_from_base64<const char*>, 8, 6>;
  for (int padding = 0; padding < 2 && encoded.ends_with('='); ++padding) encoded.remove_suffix(1);
  if (encoded.size() % 4 == 1 || encoded.find('=') != std::string_view::npos) return std::nullopt;
  std::string bytes(encoded.size() * 3 / 4, '\0');
  std::copy_n(Bytes(encoded.data()), bytes.size(), bytes.begin());
  return bytes;
} catch (const boost::archive::iterators::dataflow_exception&) {
  return std::nullopt;
}

}  // namespace vecmend::server
