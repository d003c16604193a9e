#pragma once

// The container of an index file: a preamble, then tagged sections, each with checksums of its own.
// docs/file-format.md describes the bytes.

#include <array>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <map>
#include <span>
#include <string_view>
#include <vector>

#include "platform/file.h"

namespace vecmend {

inline constexpr std::uint32_t kFormatVersion = 2;

/// Names a section. A reader may skip one that it does not know, unless it starts with a capital.
using Tag = std::array<char, 4>;

constexpr Tag tag(std::string_view name) {
  return {name[0], name[1], name[2], name[3]};
}

using Sink = std::function<void(std::span<const std::byte>)>;

class SectionWriter {
 public:
  explicit SectionWriter(Sink sink);

  /// A section of `count` rows of `row_bytes`. A row that `row` gives as empty is written as zeros.
  void rows(Tag name, std::size_t count, std::size_t row_bytes,
            const std::function<std::span<const std::byte>(std::size_t)>& row);

  template <class Range>
  void array(Tag name, const Range& values) {
    const auto bytes = std::as_bytes(std::span(values));
    rows(name, 1, bytes.size(), [&](std::size_t) { return bytes; });
  }

  /// Pads the file so that the next payload starts at a multiple of this. It may be called once.
  void align_next(std::size_t multiple);

  /// Marks the end, so that a file that is cut between two sections is known to be.
  void finish();

 private:
  void put(std::span<const std::byte> bytes);
  void flush();

  Sink sink_;
  std::vector<std::byte> pending_;
  std::uint64_t written_ = 0;
};

/// Reads sections by their tags, in any order. Every method throws FormatError, naming the cause.
class SectionReader {
 public:
  explicit SectionReader(const Source& source);

  [[nodiscard]] const Source& source() const { return source_; }
  [[nodiscard]] std::uint32_t version() const { return version_; }

  /// For version 1, whose sections have no tags: gives the next few these.
  void name_next(std::span<const Tag> names);

  /// Call it once all sections are named. It refuses the file if anything follows them, or if one
  /// that must be understood is not among those `known`.
  void accept_only(std::span<const Tag> known) const;

  /// In the file's order.
  [[nodiscard]] const std::vector<Tag>& tags() const { return order_; }
  [[nodiscard]] bool has(Tag name) const { return sections_.contains(name); }
  /// The length of a section, which the file is known to hold.
  [[nodiscard]] std::uint64_t size(Tag name) const { return find(name).size; }

  /// Refuses the file unless the section is `count` rows of `row_bytes`. Call it before allocating.
  void expect(Tag name, std::uint64_t count, std::uint64_t row_bytes) const;

  void read(Tag name, std::span<std::byte> out) { read_rows(name, out, 1, {}); }

  /// Several threads share the work. Each calls `arrived(first, last)` for the rows that it has
  /// just read, while they are in its cache.
  void read_rows(Tag name, std::span<std::byte> out, std::size_t row_bytes,
                 const std::function<void(std::size_t, std::size_t)>& arrived);

  template <class T>
  std::vector<T> array(Tag name, std::uint64_t count) {
    expect(name, count, sizeof(T));
    std::vector<T> values(count);
    read(name, std::as_writable_bytes(std::span(values)));
    return values;
  }
  template <class T>
  std::vector<T> array(Tag name) {
    return array<T>(name, size(name) / sizeof(T));
  }

  std::vector<float> floats_within(Tag name, std::size_t count, float low, float high);

  /// Maps a section, unchecked, with room to grow. Empty if it cannot be mapped.
  Memory map(Tag name, std::size_t most_bytes);

  /// A section of `room.now` rows: mapped if `may_map` and it can be, and otherwise read. Only one
  /// that is read has room to grow.
  Memory rows(Tag name, Room room, std::size_t row_bytes, bool may_map);

  /// Maps a section that check_the_rest() is still to check.
  [[nodiscard]] Memory map_to_check(Tag name) const {
    return source_.map(find(name).offset, size(name));
  }

  /// Compares the checksums of the sections that nobody has asked for.
  void check_the_rest();

  /// Refuses the file, as holding something impossible, unless `possible`.
  void check(bool possible, std::string_view what) const;

 private:
  struct Section {
    std::uint64_t offset = 0;  // of its payload
    std::uint64_t size = 0;
    bool used = false;
  };

  Tag pass_section(const Tag* name);
  [[nodiscard]] const Section& find(Tag name) const;
  void check_tail(Tag name, std::uint32_t checksum);

  const Source& source_;
  std::uint32_t version_ = 0;
  std::uint64_t end_;  // of the sections named so far
  std::map<Tag, Section> sections_;
  std::vector<Tag> order_;
};

}  // namespace vecmend
