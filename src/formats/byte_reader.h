#pragma once

#include <cstddef>
#include <cstdint>
#include <cstring>
#include <span>
#include <string>
#include <string_view>

#include "formats/input.h"

namespace vecmend::formats {

/// Reads little-endian fields one after another, and refuses to go past the end.
class ByteReader {
 public:
  ByteReader(const std::string& name, std::span<const std::byte> bytes, std::uint64_t at = 0)
      : name_(name), bytes_(bytes) {
    skip(at);
  }

  [[nodiscard]] std::size_t at() const { return at_; }
  [[nodiscard]] std::size_t left() const { return bytes_.size() - at_; }

  /// Passes over `count` items of `size` bytes each, and returns where they start.
  std::size_t skip(std::uint64_t count, std::size_t size = 1) {
    if (size > 0 && count > left() / size)
      refuse(name_, "the file is cut short or damaged after byte ", at_);
    at_ += count * size;
    return at_ - count * size;
  }

  std::string_view chars(std::uint64_t count) {
    return {reinterpret_cast<const char*>(bytes_.data()) + skip(count), count};
  }

  template <class T>
  T take() {
    T value;
    std::memcpy(&value, chars(sizeof value).data(), sizeof value);
    return value;
  }

 private:
  const std::string& name_;
  std::span<const std::byte> bytes_;
  std::size_t at_ = 0;
};

}  // namespace vecmend::formats
