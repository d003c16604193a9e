#pragma once

// Takes a saved index apart, and puts it together again with valid checksums.

#include <algorithm>
#include <string>
#include <vector>

#include "io/sections.h"

namespace vecmend::test {

struct Section {
  Tag name;
  std::vector<std::byte> payload;
};
using Sections = std::vector<Section>;

/// All but the one that marks the end.
inline Sections sections_of(const std::string& bytes) {
  const Source source(std::as_bytes(std::span(bytes)), "test");
  SectionReader in(source);
  Sections sections;
  for (const Tag name : in.tags()) sections.push_back({name, in.array<std::byte>(name)});
  sections.pop_back();
  return sections;
}

inline std::string with_checksums(const Sections& sections) {
  std::string bytes;
  SectionWriter out([&](std::span<const std::byte> part) {
    bytes.append(reinterpret_cast<const char*>(part.data()), part.size());
  });
  for (const Section& section : sections) out.array(section.name, section.payload);
  out.finish();
  return bytes;
}

inline std::vector<std::byte>& payload_of(Sections& sections, Tag name) {
  return std::ranges::find(sections, name, &Section::name)->payload;
}

}  // namespace vecmend::test
