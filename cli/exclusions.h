#pragma once

#include <cstddef>
#include <string>
#include <vector>

#include "vecmend/options.h"

namespace vecmend::cli {

struct ExclusionLists {
  std::vector<Id> ids;
  std::vector<std::size_t> offsets;

  [[nodiscard]] Exclusions view() const { return {ids, offsets}; }
};

/// The ids that each query leaves out: a line of text for each, which may be empty, or a row of a
/// binary matrix that is padded with -1. Throws IoError or FormatError.
ExclusionLists read_exclusions(const std::string& path, std::size_t queries);

}  // namespace vecmend::cli
