#include "storage/probe.h"

#include <algorithm>

#include "storage/arithmetic.h"

namespace vecmend {
namespace {

/// Vectors up to this size are all fetched at once. Longer ones would only push each other out.
constexpr std::size_t kShortRow = 512;
/// A vector at the very mean has a code of no scale, by which no correction could be divided.
constexpr float kLeastScale = 1e-3F;
/// For the work meter: what it costs to prepare a query, for each of its values.
constexpr WorkUnits kAimCost = 25;

/// The same as in_float_range() or stricter, in a form that vectorises.
bool is_far_inside_float_range(float value) {
  constexpr auto kLeast = std::bit_cast<std::uint32_t>(1e-29F);
  constexpr auto kMost = std::bit_cast<std::uint32_t>(1e38F);
  return (std::bit_cast<std::uint32_t>(value) & 0x7fffffff) - kLeast < kMost - kLeast;
}

void prefetch_rows(std::span<const std::uint8_t> first_row, std::span<const Node> nodes) {
  const std::uint8_t* rows = first_row.data();
  const std::size_t bytes = first_row.size();
  if (bytes == kCacheLine) {
    for (const Node node : nodes) prefetch(rows + node * kCacheLine, kCacheLine);
  } else if (bytes == 2 * kCacheLine) {
    for (const Node node : nodes) prefetch(rows + node * (2 * kCacheLine), 2 * kCacheLine);
  } else {
    for (const Node node : nodes) prefetch(rows + node * bytes, bytes);
  }
}

/// A kernel does so much for each row that it has only a few misses under way at once. This loop
/// has as many as the CPU allows, and makes up for the prefetches that were dropped.
void touch_rows(std::span<const std::uint8_t> first_row, std::span<const Node> nodes) {
  const std::uint8_t* rows = first_row.data();
  const std::size_t bytes = first_row.size();
  for (const Node node : nodes) {
    for (std::size_t offset = 0; offset < bytes; offset += kCacheLine)
      touch(rows + node * bytes + offset);
  }
}

}  // namespace

void Probe::aim(const Space& space, std::span<const float> query) {
  charge(kAimCost * space.dim);
  space_ = &space;
  metric_ = space.metric;
  query_.assign(query.begin(), query.end());
  anchor_ = space.codes ? space.codes->codec().anchor_for(query_.data()) : Anchor::kLog;
  if (space.codes) space.codes->codec().prepare(query_.data(), anchor_, coded_);
  has_rough_codes_ = space.codes && space.quantizer() != nullptr && !has_sketches() &&
                     !has_backs() && !space.codes->codec().keeps_every_axis() && coded_.slope > 0;
}

void Probe::aim_at(const Space& space, Node node) {
  charge(kAimCost * space.dim);
  space_ = &space;
  metric_ = space.metric == Metric::kInnerProduct ? Metric::kL2 : space.metric;
  query_.resize(space.dim);
  space.read(node, query_.data());
  anchor_ = Anchor::kData;
  has_rough_codes_ = false;
  if (space.codes) space.codes->codec().prepare(query_.data(), anchor_, coded_);
}

void Probe::prefetch_fronts(std::span<const Node> nodes) const {
  if (const Codes* codes = space_->codes.get()) {
    prefetch_rows(codes->front(0), nodes);
  } else if (space_->vectors->row_bytes() <= kShortRow) {
    for (const Node node : nodes) prefetch_exact(node);
  } else if (!nodes.empty()) {
    prefetch_exact(nodes[0]);
  }
}

void Probe::prefetch_backs(std::span<const Node> nodes) const {
  prefetch_rows(space_->codes->back(0), nodes);
}

void Probe::fetch_fronts(std::span<const Node> nodes) const {
  if (space_->codes) touch_rows(space_->codes->front(0), nodes);
}

void Probe::fetch_backs(std::span<const Node> nodes) const {
  touch_rows(space_->codes->back(0), nodes);
}

void Probe::prefetch_vectors(std::span<const Node> nodes) const {
  for (const Node node : nodes) space_->vectors->prefetch_row(node);
}

void Probe::correct_by_vectors(std::span<const Node> nodes, const float* costs, float* scales,
                               float* corrections) {
  charge(nodes.size() * space_->read_cost());
  for (std::size_t i = 0; i < nodes.size(); ++i) {
    scales[i] = std::max(scales[i], kLeastScale);
    corrections[i] =
        saturate((exact(nodes[i], 0) - estimate(costs[i])) / (coded_.slope * scales[i]));
  }
}

double Probe::usual_noise(Node node) const {
  // What the codes leave out enters a bias by half its squared length, which varies by half.
  constexpr double kShareOfError = 0.25;
  if (!can_refine() || has_rough_codes_) return 0;
  const Codec& codec = space_->codes->codec();
  const double rounding = coded_.rounding * codec.trailer(space_->codes->front(node).data()).scale;
  const bool is_plain = anchor_ == Anchor::kData && !codec.parameters().follows_log;
  return coded_.slope *
         std::max(rounding, is_plain ? kShareOfError * codec.parameters().typical_error : 0);
}

void Probe::prefetch_whole(std::span<const Node> nodes) const {
  prefetch_fronts(nodes);
  if (has_backs()) prefetch_backs(nodes);
}

void Probe::prefetch_sketches(std::span<const Node> nodes) const {
  prefetch_rows(space_->codes->sketch(0), nodes);
}

void Probe::score_sketches(std::span<const Node> nodes, float* costs, float* scales) const {
  const Codes& codes = *space_->codes;
  touch_rows(codes.sketch(0), nodes);
  kernels_->score_sketches(codes.codec().sketch_layout(), codes.sketch(0).data(),
                           coded_.sketch.code, nodes.data(), nodes.size(), costs, scales);
}

void Probe::score_fronts(std::span<const Node> nodes, float* costs, float* scales) {
  if (const Codes* codes = space_->codes.get()) {
    return kernels_->score_codes(codes->codec().front_layout(), codes->front(0).data(),
                                 coded_.front, nodes.data(), nodes.size(), costs, scales);
  }
  const bool fetched = space_->vectors->row_bytes() <= kShortRow;
  for (std::size_t i = 0; i < nodes.size(); ++i) {
    if (!fetched && i + 1 < nodes.size()) prefetch_exact(nodes[i + 1]);
    costs[i] = saturate(exact(nodes[i], 0));
  }
}

void Probe::score_backs(std::span<const Node> nodes, float* corrections) const {
  const Codes& codes = *space_->codes;
  kernels_->sum_codes(codes.codec().back_layout(), codes.back(0).data(), coded_.back, nodes.data(),
                      nodes.size(), corrections);
}

std::array<float, Probe::kMostAtOnce> Probe::score(std::span<const Node> nodes) {
  std::array<float, kMostAtOnce> costs{};
  std::array<float, kMostAtOnce> scales{};
  score_fronts(nodes, costs.data(), scales.data());
  if (has_backs()) {
    std::array<float, kMostAtOnce> corrections{};
    score_backs(nodes, corrections.data());
    for (std::size_t i = 0; i < kMostAtOnce; ++i) costs[i] += scales[i] * corrections[i];
  }
  return costs;
}

double Probe::exact(Node node, float quick_cost) {
  if (!space_->vectors) return estimate(quick_cost);
  // Calibration holds a thousand probes, so one that reads floats in place takes no room for them.
  if (!space_->vectors->format().is_float32()) widened_.resize(space_->dim);
  return exact_cost(metric_, query_.data(), space_->vectors->row(node, widened_.data()),
                    space_->dim);
}

void Probe::exact(std::span<const Node> nodes, double* costs) {
  const VectorStore& vectors = *space_->vectors;
  if (!vectors.is_plain()) {
    for (const Node node : nodes) vectors.prefetch_row(node);
    for (const Node node : nodes) *costs++ = exact(node, 0);
    return;
  }
  const std::size_t dim = space_->dim;
  const float* first = vectors.row(0, nullptr);
  std::array<const float*, kFewKeys> rows;  // NOLINT(cppcoreguidelines-pro-type-member-init)
  std::array<float, kFewKeys> quick;        // NOLINT(cppcoreguidelines-pro-type-member-init)
  for (std::size_t i = 0; i < nodes.size(); ++i) {
    rows[i] = first + nodes[i] * dim;
    __builtin_prefetch(rows[i]);
    __builtin_prefetch(rows[i] + dim / 2);
    __builtin_prefetch(rows[i] + dim - 1);
  }
  const bool l2 = metric_ == Metric::kL2;
  (l2 ? kernels_->squared_l2s : kernels_->dots)(query_.data(), rows.data(), nodes.size(), dim,
                                                quick.data());
  const float sign = l2 ? 1 : -1;
  int doubts = 0;
  for (std::size_t i = 0; i < nodes.size(); ++i) {
    costs[i] = sign * quick[i];
    doubts |= is_far_inside_float_range(quick[i]) ? 0 : 1;
  }
  for (std::size_t i = 0; doubts != 0 && i < nodes.size(); ++i) costs[i] = exact(nodes[i], 0);
}

}  // namespace vecmend
