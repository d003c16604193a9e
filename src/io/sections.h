#pragma once

// The container of an index file: a preamble, then sections, each with checksums of its own.
// docs/file-format.md describes the bytes.

#include <cstddef>
#include <cstdint>
#include <functional>
#include <span>
#include <string_view>
#include <vector>

#include "platform/file.h"

namespace vecmend {

inline constexpr std::uint32_t kFormatVersion = 1;

using Sink = std::function<void(std::span<const std::byte>)>;

class SectionWriter {
 public:
  explicit SectionWriter(Sink sink);

  /// A section of `count` rows of `row_bytes`. A row that `row` gives as empty is written as zeros.
  void rows(std::size_t count, std::size_t row_bytes,
            const std::function<std::span<const std::byte>(std::size_t)>& row);

  template <class Range>
  void array(const Range& values) {
    const auto bytes = std::as_bytes(std::span(values));
    rows(1, bytes.size(), [&](std::size_t) { return bytes; });
  }

  void finish();

 private:
  void put(std::span<const std::byte> bytes);

  Sink sink_;
  std::vector<std::byte> pending_;
};

/// Reads sections in order. Every method throws FormatError, naming the cause.
class SectionReader {
 public:
  explicit SectionReader(const Source& source);

  [[nodiscard]] const Source& source() const { return source_; }

  /// The length of the next section, which the file is known to hold.
  [[nodiscard]] std::uint64_t next_size() const;

  /// Refuses the file unless the next section is `count` rows of `row_bytes`. Call it before
  /// allocating.
  void expect(std::uint64_t count, std::uint64_t row_bytes) const;

  void read(std::span<std::byte> out);

  template <class T>
  std::vector<T> array(std::uint64_t count) {
    expect(count, sizeof(T));
    std::vector<T> values(count);
    read(std::as_writable_bytes(std::span(values)));
    return values;
  }
  template <class T>
  std::vector<T> array() {
    return array<T>(next_size() / sizeof(T));
  }

  /// Maps the next section and passes over it, unchecked. If it cannot be mapped, does neither.
  Memory map(std::size_t most_bytes);

  /// Refuses the file if anything follows.
  void finish() const;

  /// Refuses the file, as holding something impossible, unless `possible`.
  void check(bool possible, std::string_view what) const;

 private:
  const Source& source_;
  std::uint64_t offset_;
};

}  // namespace vecmend
