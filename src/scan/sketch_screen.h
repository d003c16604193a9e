#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "scan/scan.h"

namespace vecmend {

/// Rules most nodes out of a scan by their sketches. An object is the working memory of one thread.
class SketchScreen {
 public:
  /// The nodes that may be among the best k, unless a sketch errs by more than so many standard
  /// deviations. That is all of them, if the probe has no sketches or there are too few to gain.
  std::span<const Node> pass(Probe& probe, std::span<const Node> nodes, std::size_t k,
                             float deviations);

 private:
  /// A cost that at least `wanted` of the nodes reach, by their whole codes.
  float bound(Probe& probe, std::span<const Node> nodes, std::size_t wanted);

  std::vector<float> costs_;
  std::vector<float> scales_;
  std::vector<std::uint32_t> places_;
  std::vector<Node> passed_;
  Scan scan_;
};

}  // namespace vecmend
