#include "lists/shortlist.h"

#include <algorithm>
#include <bit>
#include <cmath>
#include <cstring>
#include <limits>
#include <numeric>
#include <utility>

namespace vecmend {
namespace {

/// Most answers come from this many nodes at the head of a list.
constexpr std::size_t kLeadingCodes = 256;
constexpr std::size_t kCodesFetchedAhead = 16;
constexpr std::uint32_t kFourSignBits = 0x80808080;

}  // namespace

// Columns past the last repeat the first, and so lose every tie.
ClusterFinder::ClusterFinder(Metric metric, std::size_t dim, std::span<const float> centres)
    : choose_(metric == Metric::kL2 ? kernels().least_squared_l2 : kernels().greatest_dot),
      count_(centres.size() / dim),
      columns_(round_up(count_, kColumnStep)),
      matrix_(dim * columns_) {
  for (std::size_t column = 0; column < columns_; ++column) {
    const float* centre = &centres[(column < count_ ? column : 0) * dim];
    for (std::size_t i = 0; i < dim; ++i) matrix_[i * columns_ + column] = centre[i];
  }
}

std::size_t ClusterFinder::cluster_of(std::span<const float> query) const {
  if (count_ < 2) return 0;
  // Sums that overflow may choose any column.
  return std::min(choose_(matrix_.data(), columns_, query.data(), query.size()), count_ - 1);
}

std::size_t Shortlist::quads_for(const Codes& codes) {
  return (codes.codec().parameters().byte_axes + 3) / 4;
}

std::size_t Shortlist::bytes_for(const Codes& codes) {
  return 4 * quads_for(codes) + 2 * sizeof(float);
}

Shortlist::Shortlist(const Codes& codes, std::span<const Node> nodes, std::uint8_t* blocks)
    : nodes_(nodes.first(nodes.size() / kSiftBlock * kSiftBlock)),
      quads_(quads_for(codes)),
      code_bytes_(bytes_for(codes)),
      blocks_(blocks) {
  const std::size_t leading = std::min(kLeadingCodes, nodes_.size());
  for (std::size_t i = 0; i < nodes_.size(); ++i) {
    if (i + kCodesFetchedAhead < nodes_.size())
      prefetch(codes.front(nodes_[i + kCodesFetchedAhead]).data());
    const std::uint8_t* code = codes.front(nodes_[i]).data();
    std::uint8_t* cell = blocks + (i - i % kSiftBlock) * code_bytes_ + i % kSiftBlock * 4;
    for (std::size_t quad = 0; quad < quads_; ++quad, cell += 4 * kSiftBlock) {
      std::uint32_t four = 0;
      std::memcpy(&four, code + 4 * quad, sizeof four);
      four ^= kFourSignBits;
      std::memcpy(cell, &four, sizeof four);
    }
    const CodeTrailer& trailer = codes.codec().trailer(code);
    std::memcpy(cell, &trailer.scale, sizeof(float));
    std::memcpy(cell + 4 * kSiftBlock, &trailer.bias[static_cast<int>(Anchor::kLog)],
                sizeof(float));
    if (i < leading) usual_scale_ += trailer.scale / static_cast<float>(leading);
  }
}

void Shortlist::sift(std::size_t first, std::size_t last, const SiftQuery& query,
                     float* costs) const {
  kernels().sift(blocks_ + first * code_bytes_, (last - first) / kSiftBlock, query, costs);
}

bool Shortlists::suit(const Space& space) {
  if (!space.codes) return false;
  const CodecParameters& codec = space.codes->codec().parameters();
  return codec.nibble_axes == 0 && codec.byte_axes <= 4 * kMostSiftQuads;
}

// Under inner product, a cost is no lower than minus the vector's distance from the data's mean. So
// the nodes are put roughly in order of that, and a query passes over the short ones.
void Shortlists::list_all(const Codes& codes, std::vector<Node> nodes) {
  const bool has_floors = codes.codec().parameters().metric == Metric::kInnerProduct;
  floors_.assign(nodes.size() / kPart + 1,
                 has_floors ? 0 : -std::numeric_limits<float>::infinity());
  if (!has_floors) {
    all_nodes_ = std::move(nodes);
    return;
  }
  // A radius's class is its exponent and its next four bits.
  constexpr int kBitsDropped = 19;
  constexpr std::size_t kClasses = std::size_t{1} << (31 - kBitsDropped);
  const auto class_of = [](float radius) {
    return kClasses - 1 - (std::bit_cast<std::uint32_t>(radius) >> kBitsDropped);
  };
  std::vector<float> radii(nodes.size());
  std::vector<std::size_t> places(kClasses + 1);
  for (std::size_t i = 0; i < nodes.size(); ++i) {
    const CodeTrailer& trailer = codes.codec().trailer(codes.front(nodes[i]).data());
    radii[i] = std::sqrt(2 * std::fabs(trailer.bias[static_cast<int>(Anchor::kData)]));
    ++places[class_of(radii[i]) + 1];
  }
  std::partial_sum(places.begin(), places.end(), places.begin());
  all_nodes_.resize(nodes.size());
  for (std::size_t i = 0; i < nodes.size(); ++i) {
    const std::size_t place = places[class_of(radii[i])]++;
    all_nodes_[place] = nodes[i];
    floors_[place / kPart] = std::min(floors_[place / kPart], -radii[i]);
  }
}

Shortlists::Shortlists(const Codes& codes, const Slots& slots, PopularNodes popular)
    : popular_(std::move(popular)),
      finder_(codes.codec().parameters().metric, codes.codec().parameters().dim, popular_.centres) {
  std::size_t count = 0;
  for (const std::vector<Node>& nodes : popular_.lists) count += nodes.size();
  if (slots.extent() <= count && codes.codec().keeps_every_axis())
    list_all(codes, slots.graph_nodes());
  count += all_nodes_.size();
  const std::size_t code_bytes = Shortlist::bytes_for(codes);
  blocks_ = Buffer<std::uint8_t>(count * code_bytes);
  memory_bytes_ = count * (code_bytes + sizeof(Node));
  std::uint8_t* next = blocks_.data();
  for (const std::vector<Node>& nodes : popular_.lists)
    next += lists_.emplace_back(codes, nodes, next).nodes().size() * code_bytes;
  if (!all_nodes_.empty()) lists_.emplace_back(codes, all_nodes_, next);
}

}  // namespace vecmend
