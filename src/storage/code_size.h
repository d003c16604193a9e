#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <vector>

namespace vecmend {

struct AxisSpread {
  float deviation;
  /// The step at which a byte spans every value seen.
  float byte_step;
};

/// For one trial query and each axis: the variance that a unit error on that axis gives its scores,
/// as a share of the squared gap between a near neighbour and a farther one.
using AxisWeights = std::vector<float>;

struct CodeSize {
  std::size_t byte_axes = 0;
  std::size_t nibble_axes = 0;
  /// The lines at the end that most nodes can be ruled out without.
  std::size_t back_lines = 0;
  /// If even the largest code is noisier than it should be: by how many times.
  double excess = 0;
};

enum class AxesKind : std::uint8_t {
  /// Each gets eight bits.
  kUnordered,
  /// They come most important first, so later ones may get four bits or none.
  kAll,
  /// The same, but the last stands for all those that were not found, and can get none.
  kLeading,
};

/// From this many lines on, a code puts up with more noise, and with more still to save memory.
struct CodeRoom {
  std::size_t lines;
  bool saves_memory;
};

/// The fewest cache lines that keep the noise of scores low for the typical query, and the best
/// split of them. Nothing, if the leading axes are not enough.
std::optional<CodeSize> choose_code_size(std::span<const AxisSpread> axes,
                                         std::span<const AxisWeights> among_data,
                                         std::span<const AxisWeights> from_log, AxesKind kind,
                                         CodeRoom room);

/// The fewest cache lines of a sketch that can rule out most of the nodes that these queries' walks
/// meet. There is none unless it is far shorter than the code.
std::size_t choose_sketch_lines(std::span<const float> deviations,
                                std::span<const AxisWeights> trials, std::size_t code_lines);

}  // namespace vecmend
