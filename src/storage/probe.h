#pragma once

#include <array>
#include <cstddef>
#include <span>
#include <vector>

#include "platform/buffer.h"
#include "storage/codec.h"
#include "storage/space.h"

namespace vecmend {

/// One query, ready to score the nodes of a space. Lower costs are nearer.
class Probe {
 public:
  /// Scores by the space's metric. Under cosine the query has unit length already.
  void aim(const Space& space, std::span<const float> query);

  /// Scores by distance from a stored node: Euclidean even under inner product, as edges are.
  void aim_at(const Space& space, Node node);

  // Quick costs come from the codes, if there are any, and may come in two steps: a rough cost from
  // a code's front, to which its scale times a correction from its back is added. Outputs need room
  // for the count of nodes rounded up to a multiple of four.

  [[nodiscard]] bool has_backs() const { return space_->codes && !space_->codes->back(0).empty(); }
  [[nodiscard]] const CodedQuery& coded() const { return coded_; }
  [[nodiscard]] const CodeQuery& front_query() const { return coded_.front; }
  [[nodiscard]] const CodeQuery& back_query() const { return coded_.back; }
  void prefetch_fronts(std::span<const Node> nodes) const;
  void prefetch_backs(std::span<const Node> nodes) const;
  /// For nodes that are scattered, just before they are scored: waits for what was asked for.
  void fetch_fronts(std::span<const Node> nodes) const;
  void fetch_backs(std::span<const Node> nodes) const;
  void score_fronts(std::span<const Node> nodes, float* costs, float* scales);
  void score_backs(std::span<const Node> nodes, float* corrections) const;

  // Codes beside quantized vectors may be too short to rank by. Those vectors are short too, so a
  // walk takes them for the backs, and its corrections make the costs exact.

  [[nodiscard]] bool has_rough_codes() const { return has_rough_codes_; }
  void prefetch_vectors(std::span<const Node> nodes) const;
  void correct_by_vectors(std::span<const Node> nodes, const float* costs, float* scales,
                          float* corrections);

  /// Asks for all that a quick cost needs.
  void prefetch_whole(std::span<const Node> nodes) const;

  // Where the query suits the sketches, they give a rougher cost first. The standard deviation of
  // its error is the sketch's scale times sketch_noise().

  [[nodiscard]] bool has_sketches() const { return space_->codes && coded_.sketched; }
  [[nodiscard]] float sketch_noise() const { return coded_.sketch.noise; }
  void prefetch_sketches(std::span<const Node> nodes) const;
  void score_sketches(std::span<const Node> nodes, float* costs, float* scales) const;

  static constexpr std::size_t kMostAtOnce = 32;
  /// Both steps, for up to kMostAtOnce nodes.
  std::array<float, kMostAtOnce> score(std::span<const Node> nodes);

  /// Whether exact() can tell more than a quick cost does.
  [[nodiscard]] bool can_refine() const { return space_->codes && space_->vectors; }

  /// The cost of a node from the best record of its vector.
  double exact(Node node, float quick_cost);

  /// The same for up to kFewKeys nodes, whose vectors must be there.
  void exact(std::span<const Node> nodes, double* costs);

  /// A quick cost on the scale of exact ones.
  [[nodiscard]] double estimate(float quick_cost) const {
    return space_->codes ? coded_.slope * quick_cost + coded_.intercept : quick_cost;
  }

  /// The standard deviation that the error of that may be expected to have, near this node. It
  /// is zero if that is unknown.
  [[nodiscard]] double usual_noise(Node node) const;

  void prefetch_exact(Node node) const {
    if (space_->vectors) space_->vectors->prefetch_row(node);
  }

  [[nodiscard]] std::span<const float> query() const { return query_; }
  /// See CodedQuery::offset. Zero without codes.
  [[nodiscard]] double offset() const { return space_->codes ? coded_.offset : 0; }

  [[nodiscard]] const Space& space() const { return *space_; }

  /// Without codes there is nothing to anchor, and every query counts as one like the log's.
  [[nodiscard]] Anchor anchor() const { return anchor_; }

 private:
  const Kernels* kernels_ = &kernels();
  const Space* space_ = nullptr;
  Metric metric_ = Metric::kL2;
  Anchor anchor_ = Anchor::kLog;
  bool has_rough_codes_ = false;
  LineVector<float> query_;
  LineVector<float> widened_;
  CodedQuery coded_;
};

}  // namespace vecmend
