#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

namespace vecmend::server {

/// Nothing if it is not base64.
inline std::optional<std::string> from_base64(std::string_view encoded) {
  static constexpr auto kValues = [] {
    constexpr std::string_view kDigits =
        "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
    std::array<std::int8_t, 256> values{};
    values.fill(-1);
    for (std::size_t i = 0; i < kDigits.size(); ++i)
      values[static_cast<unsigned char>(kDigits[i])] = static_cast<std::int8_t>(i);
    return values;
  }();
  for (int padding = 0; padding < 2 && encoded.ends_with('='); ++padding) encoded.remove_suffix(1);
  if (encoded.size() % 4 == 1) return std::nullopt;
  std::string bytes(encoded.size() * 3 / 4, '\0');
  char* out = bytes.data();
  unsigned bits = 0;
  int count = 0;
  for (const unsigned char digit : encoded) {
    if (kValues[digit] < 0) return std::nullopt;
    bits = bits << 6 | static_cast<std::uint8_t>(kValues[digit]);
    count += 6;
    if (count < 8) continue;
    count -= 8;
    *out++ = static_cast<char>(bits >> count);
  }
  return bytes;
}

}  // namespace vecmend::server
