#pragma once

// Files that hold several named arrays: .npz and safetensors.

#include <cstddef>
#include <functional>
#include <string>
#include <vector>

#include "formats/array.h"

namespace vecmend::formats {

struct Member {
  std::string name;
  std::vector<std::size_t> shape;
  /// Reads it. One of a single dimension comes as a column.
  std::function<Array()> open;
};

/// The member that the options or the role call for, with the ids that lie beside it.
Array read_archive(const std::string& name, const std::vector<Member>& members,
                   const ReadOptions& options);

}  // namespace vecmend::formats
