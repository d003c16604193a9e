#include "lists/shortlist.h"

#include <algorithm>
#include <bit>
#include <cmath>
#include <cstring>
#include <iterator>
#include <limits>
#include <numeric>
#include <utility>

namespace vecmend {
namespace {

/// Most answers come from this many nodes at the head of a list.
constexpr std::size_t kLeadingCodes = 256;
constexpr std::size_t kCodesFetchedAhead = 16;
constexpr std::uint32_t kFourSignBits = 0x80808080;
/// Packing cannot be done in slices, and beyond this a walk is the cheaper way.
constexpr std::size_t kLongestFullList = 300'000;

bool is_a_node(Node node) {
  return node != kNoNode;
}

/// Under inner product, a cost is no lower than minus the vector's distance from the data's mean.
/// So the nodes are put roughly in order of that. Returns that floor for each part.
std::vector<float> order_by_length(const Codes& codes, std::vector<Node>& nodes) {
  const bool has_floors = codes.codec().parameters().metric == Metric::kInnerProduct;
  std::vector<float> floors(nodes.size() / Shortlists::kPart + 1,
                            has_floors ? 0 : -std::numeric_limits<float>::infinity());
  if (!has_floors) return floors;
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
  std::vector<Node> ordered(nodes.size());
  for (std::size_t i = 0; i < nodes.size(); ++i) {
    const std::size_t place = places[class_of(radii[i])]++;
    ordered[place] = nodes[i];
    floors[place / Shortlists::kPart] = std::min(floors[place / Shortlists::kPart], -radii[i]);
  }
  nodes = std::move(ordered);
  return floors;
}

}  // namespace

std::size_t PackedList::quads_for(const Codes& codes) {
  return (codes.codec().parameters().byte_axes + 3) / 4;
}

std::size_t PackedList::bytes_for(const Codes& codes, std::size_t count) {
  return round_up(count, kSiftBlock) * (4 * quads_for(codes) + 2 * sizeof(float));
}

// Padding has the code of the last node, so that its cost is in the range of the others.
PackedList::PackedList(const Codes& codes, std::span<const Node> members, std::uint8_t* room)
    : nodes(round_up(members.size(), kSiftBlock), kNoNode), blocks(room) {
  std::ranges::copy(members, nodes.begin());
  const std::size_t quads = quads_for(codes);
  const std::size_t block_bytes = bytes_for(codes, kSiftBlock);
  const std::size_t leading = std::min(kLeadingCodes, nodes.size());
  const auto code_at = [&](std::size_t i) {
    return codes.front(members[std::min(i, members.size() - 1)]).data();
  };
  for (std::size_t i = 0; i < nodes.size(); ++i) {
    prefetch(code_at(i + kCodesFetchedAhead));
    const std::uint8_t* code = code_at(i);
    std::uint8_t* cell = room + i / kSiftBlock * block_bytes + i % kSiftBlock * 4;
    for (std::size_t quad = 0; quad < quads; ++quad, cell += 4 * kSiftBlock) {
      std::uint32_t four = 0;
      std::memcpy(&four, code + 4 * quad, sizeof four);
      four ^= kFourSignBits;
      std::memcpy(cell, &four, sizeof four);
    }
    const CodeTrailer& trailer = codes.codec().trailer(code);
    std::memcpy(cell, &trailer.scale, sizeof(float));
    std::memcpy(cell + 4 * kSiftBlock, &trailer.bias[static_cast<int>(Anchor::kLog)],
                sizeof(float));
    if (i < leading) usual_scale += trailer.scale / static_cast<float>(leading);
  }
}

Shortlists::Part::Part(const Codes& codes, std::span<const Node> nodes)
    : room(PackedList::bytes_for(codes, nodes.size())), list(codes, nodes, room.data()) {}

bool Shortlists::suit(const Space& space) {
  if (!space.codes) return false;
  const CodecParameters& codec = space.codes->codec().parameters();
  return codec.nibble_axes == 0 && codec.byte_axes <= 4 * kMostSiftQuads;
}

std::shared_ptr<const Shortlists> Shortlists::make(const Space& space, const Slots& slots,
                                                   PopularNodes popular) {
  if (!suit(space)) return nullptr;
  const Codes& codes = *space.codes;
  // The lists hold the bias for queries that are anchored on the log, as all are under ip.
  const bool lists_all = space.is_roomy && slots.extent() <= kLongestFullList &&
                         codes.codec().keeps_every_axis() &&
                         (space.metric == Metric::kInnerProduct || !popular.lists.empty());
  if (popular.lists.empty() && !lists_all) return nullptr;

  const std::vector<Node> recent = std::exchange(popular.recent, {});
  std::vector<bool> is_recent(slots.extent());
  for (const Node node : recent) is_recent[node] = true;
  for (std::vector<Node>& list : popular.lists)
    std::erase_if(list, [&](Node node) { return is_recent[node]; });
  CoarseQuantizer quantizer(space.metric, space.dim, popular.lists.size(), popular.centres);
  Fixed fixed{std::move(popular), std::move(quantizer)};
  std::vector<std::span<const Node>> members(fixed.popular.lists.begin(),
                                             fixed.popular.lists.end());
  std::vector<Node> all;
  if (lists_all) {
    all = slots.select([&](Node node) {
      return slots.in_graph(node) && !slots.is_hole(node) && !is_recent[node];
    });
    fixed.floors = order_by_length(codes, all);
    members.emplace_back(all);
  }

  Shortlists lists;
  std::size_t bytes = 0;
  for (const auto nodes : members) {
    bytes += PackedList::bytes_for(codes, nodes.size());
    lists.memory_bytes_ += 2 * nodes.size_bytes();
  }
  lists.memory_bytes_ += bytes;
  fixed.room = Buffer<std::uint8_t>(bytes);
  std::uint8_t* next = fixed.room.data();
  for (const auto nodes : members) {
    fixed.lists.emplace_back(codes, nodes, next);
    next += PackedList::bytes_for(codes, nodes.size());
  }
  lists.fixed_ = std::make_shared<const Fixed>(std::move(fixed));
  return lists.with(codes, recent);
}

std::shared_ptr<const Shortlists> Shortlists::with(const Codes& codes,
                                                   std::span<const Node> added) const {
  auto next = std::make_shared<Shortlists>(*this);
  std::vector<Node> nodes;
  if (!recent_.empty()) {
    std::ranges::copy_if(recent_.back()->list.nodes, std::back_inserter(nodes), is_a_node);
    next->recent_.pop_back();
  }
  nodes.insert(nodes.end(), added.begin(), added.end());
  for (std::size_t first = 0; first < nodes.size(); first += kPart) {
    next->recent_.push_back(std::make_shared<const Part>(
        codes, std::span(nodes).subspan(first, std::min(kPart, nodes.size() - first))));
  }
  next->memory_bytes_ +=
      added.size_bytes() + added.size() * PackedList::bytes_for(codes, kSiftBlock) / kSiftBlock;
  return next;
}

float Shortlists::centre_distance(const Probe& probe, std::size_t cluster) const {
  // The centre of a single cluster is the log's anchor.
  if (count() < 2) return saturate(probe.offset() * probe.offset());
  const std::span<const float> query = probe.query();
  const float* centre = &fixed_->popular.centres[cluster * query.size()];
  const Kernels& kernel = kernels();
  if (probe.space().metric == Metric::kL2)
    return saturate(kernel.squared_l2(query.data(), centre, query.size()));
  const float length = std::sqrt(kernel.dot(query.data(), query.data(), query.size()));
  const float cosine = kernel.dot(query.data(), centre, query.size()) / length;
  return std::isfinite(cosine) ? 2 - 2 * cosine : 2;
}

PopularNodes Shortlists::popular() const {
  PopularNodes all = fixed_->popular;
  for (const auto& part : recent_)
    std::ranges::copy_if(part->list.nodes, std::back_inserter(all.recent), is_a_node);
  return all;
}

}  // namespace vecmend
