#pragma once

#include <cstddef>
#include <cstdint>

namespace vecmend {

/// The number of a vector's slot, which is the same in every array of an index.
using Node = std::uint32_t;

inline constexpr Node kNoNode = 0xffffffff;

/// The search list packs a node and a flag into 32 bits.
inline constexpr std::size_t kMaxNodes = (std::size_t{1} << 31) - 1;

}  // namespace vecmend
