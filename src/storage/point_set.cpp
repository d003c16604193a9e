#include "storage/point_set.h"

#include <algorithm>
#include <limits>
#include <numeric>

namespace vecmend {
namespace {

/// The longest that a row of words can be, so that no squared distance overflows.
constexpr double kLongestWords = 16000;
/// Rounding to words then costs no more accuracy than the codes did, unless one code's scale is
/// this many times another's.
constexpr float kWidestScales = 8;
// For the work meter: what a comparison costs besides its products, and those made in a unit.
constexpr WorkUnits kCallCost = 10;
constexpr std::size_t kFloatsPerUnit = 12;
constexpr std::size_t kWordsPerUnit = 36;

}  // namespace

void PointSet::assign(const Space& space, std::span<const Node> nodes) {
  if (space.compares_vectors() || !assign_words(*space.codes, nodes, true))
    assign_floats(space, nodes);
}

void PointSet::assign_as_logged_queries_see(const Space& space, std::span<const Node> nodes) {
  if (assign_words(*space.codes, nodes, false)) return;
  assign_floats(
      {.metric = space.metric, .dim = space.dim, .vectors = nullptr, .codes = space.codes}, nodes);
}

void PointSet::assign_floats(const Space& space, std::span<const Node> nodes) {
  const bool from_vectors = space.compares_vectors();
  charge(nodes.size() * (from_vectors ? space.read_cost() : space.score_cost() + space.dim));
  dim_ = space.dim;
  distance_cost_ = kCallCost + dim_ / kFloatsPerUnit;
  rows_.clear();
  const bool in_place = from_vectors && space.vectors->format().is_float32();
  if (!in_place) widened_.resize(nodes.size() * dim_);
  for (const Node node : nodes) {
    float* scratch = in_place ? nullptr : &widened_[rows_.size() * dim_];
    if (!from_vectors) space.codes->unpack(node, scratch);
    rows_.push_back(from_vectors ? space.vectors->row(node, scratch) : scratch);
  }
}

bool PointSet::assign_words(const Codes& codes, std::span<const Node> nodes, bool whole) {
  const Codec& codec = codes.codec();
  for (const Node node : nodes) codes.prefetch_code(node);
  const auto scale_of = [&](Node node) { return codec.trailer(codes.front(node).data()).scale; };
  float least = std::numeric_limits<float>::infinity();
  float most = 0;
  for (const Node node : nodes) {
    least = std::min(least, scale_of(node));
    most = std::max(most, scale_of(node));
  }
  const double quantum = most * codec.longest_code() / kLongestWords;
  if (!(most <= kWidestScales * least && quantum > 1e-15 && quantum < 1e10)) return false;

  const std::span<const float> steps = codec.word_steps();
  const std::size_t front = steps.size() - 2 * std::size_t{codec.back_layout().stride};
  dim_ = whole ? steps.size() : front;
  distance_cost_ = kCallCost + dim_ / kWordsPerUnit;
  squared_quantum_ = static_cast<float>(quantum * quantum);
  rows_.clear();
  if (word_room_ < nodes.size() * dim_) {
    words_ = Buffer<std::int16_t>(2 * nodes.size() * dim_);
    word_room_ = 2 * nodes.size() * dim_;
  }
  std::int16_t* row = words_.data();
  for (const Node node : nodes) {
    const auto factor = static_cast<float>(scale_of(node) / quantum);
    kernels_->unpack_words(codec.front_layout(), codes.front(node).data(), steps.data(), factor,
                           row);
    if (dim_ > front)
      kernels_->unpack_words(codec.back_layout(), codes.back(node).data(), &steps[front], factor,
                             row + front);
    row += dim_;
  }
  charge(nodes.size() * dim_ / 4);
  return true;
}

double PointSet::along(std::size_t a, std::span<const float> direction) const {
  if (!rows_.empty()) return -exact_cost(Metric::kInnerProduct, rows_[a], direction.data(), dim_);
  return std::inner_product(direction.begin(), direction.end(), &words_[a * dim_], 0.0, std::plus(),
                            std::multiplies<double>());
}

}  // namespace vecmend
