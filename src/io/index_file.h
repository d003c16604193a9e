#pragma once

#include <cstdint>

#include "io/sections.h"
#include "state/frozen_contents.h"

namespace vecmend {

/// The first section of an index file. The fields, in this order, are part of the format.
struct FileSettings {
  std::uint64_t dim;
  std::uint64_t metric;
  std::uint64_t profile;
  std::uint64_t storage;
  std::uint64_t degree;
  std::uint64_t ef_construction;
  std::uint64_t max_extra_edges;
  std::uint64_t log_capacity;
  std::uint64_t seed;
  std::uint64_t base_graph;
  /// As the user gave it, and as it is in force.
  double given_tau;
  double tau;
  std::uint64_t slot_count;
  std::uint64_t has_vectors;
  /// Zero if there are no codes.
  std::uint64_t byte_axes;
  std::uint64_t nibble_axes;
  std::uint64_t back_lines;
  std::uint64_t rotated;
  std::uint64_t hnswlib_max_elements;
  std::uint64_t hnswlib_m;
  std::uint64_t hnswlib_ef_construction;
};

/// Nothing of a swept vector is written.
void write_index(const FrozenContents& frozen, const Sink& sink);

/// Checks everything it reads, so that no file can make a search leave its arrays. With `mmap`, the
/// full vectors are left unread, to be checked one by one as they are needed.
Contents read_index(const Source& source, bool mmap);

}  // namespace vecmend
