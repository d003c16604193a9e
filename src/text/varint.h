#pragma once

// Numbers in LEB128: seven bits a byte, the lowest first, with the top bit set in all but the last.

#include <cstdint>
#include <string>

namespace vecmend {

inline void append_varint(std::string& bytes, std::uint64_t number) {
  for (; number >= 0x80; number >>= 7) bytes.push_back(static_cast<char>(number | 0x80));
  bytes.push_back(static_cast<char>(number));
}

/// Moves `at` past the number. It checks nothing.
[[gnu::always_inline]] inline std::uint64_t read_varint(const char*& at) {
  std::uint64_t number = static_cast<unsigned char>(*at++);
  if (number < 0x80) return number;
  number &= 0x7f;
  for (unsigned shift = 7;; shift += 7) {
    const auto byte = static_cast<unsigned char>(*at++);
    number |= std::uint64_t{byte & 0x7fU} << (shift & 63);
    if (byte < 0x80) return number;
  }
}

}  // namespace vecmend
