#pragma once

// A parser may refuse its input with a FormatError. Any other exception, a failed check or a
// sanitizer's report ends the run.

#include <cstddef>
#include <cstdint>
#include <cstdlib>
#include <span>

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size);

namespace vecmend {

class Index;

namespace fuzz {

inline void require(bool holds) {
  if (!holds) std::abort();
}

/// The first byte chooses among `formats`, and the first two the other options. The rest is the
/// file.
int read_vectors(std::span<const std::uint8_t> input, std::span<const char* const> formats);

/// An index that opens must be fit to search, change and save.
void use(Index index);

}  // namespace fuzz
}  // namespace vecmend
