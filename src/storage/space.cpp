#include "storage/space.h"

#include <algorithm>

namespace vecmend {
namespace {

// For the work meter: a miss that overlaps with others, and what a core gets through in a unit.
constexpr WorkUnits kMissCost = 40;
constexpr std::size_t kBytesFetchedPerUnit = 8;
constexpr std::size_t kProductsPerUnit = 12;
// A scan's cost for each node, and the bytes that it streams in a unit.
constexpr WorkUnits kScannedCodeCost = 3;
constexpr WorkUnits kScannedVectorCost = 8;
constexpr std::size_t kBytesScannedPerUnit = 20;
// The same when queries share it: in tiles of codes, or as a matrix product of the vectors.
constexpr double kTiledCodeCost = 0.4;
constexpr double kBytesTiledPerUnit = 80;
constexpr double kMultipliedVectorCost = 4;
constexpr double kValuesMultipliedPerUnit = 40;

WorkUnits scan_cost_of(const Codes& codes) {
  return kScannedCodeCost + codes.codec().layout().stride / kBytesScannedPerUnit;
}

WorkUnits scan_cost_of(const VectorStore& vectors) {
  return kScannedVectorCost + vectors.row_bytes() / kBytesScannedPerUnit;
}

WorkUnits change_of_basis_cost(const Codec& codec) {
  return (codec.parameters().encoder.size() + 100 * codec.parameters().dim) / kProductsPerUnit;
}

}  // namespace

Codes::Codes(std::shared_ptr<const Codec> codec, Room room)
    : codec_(std::move(codec)),
      front_bytes_(codec_->front_layout().stride),
      back_bytes_(codec_->back_layout().stride),
      sketch_bytes_(codec_->sketch_layout().stride),
      fronts_(room * front_bytes_),
      backs_(room * back_bytes_),
      sketches_(room * sketch_bytes_) {}

void Codes::grow(std::size_t count) {
  fronts_.grow(count * front_bytes_);
  backs_.grow(count * back_bytes_);
  sketches_.grow(count * sketch_bytes_);
}

std::vector<std::uint8_t> Codes::whole(Node node) const {
  std::vector<std::uint8_t> code(front_bytes_ + back_bytes_);
  std::ranges::copy(back(node), std::ranges::copy(front(node), code.begin()).out);
  return code;
}

std::size_t Codes::set(std::span<const Node> nodes, std::span<const float> rows) const {
  const Codec::Encoded encoded =
      codec_->encode(rows.first(nodes.size() * codec_->parameters().dim));
  const std::uint8_t* code = encoded.codes.data();
  const std::uint8_t* its_sketch = encoded.sketches.data();
  for (const Node node : nodes) {
    std::copy_n(code, front_bytes_, front(node).data());
    std::copy_n(code + front_bytes_, back_bytes_, back(node).data());
    code += front_bytes_ + back_bytes_;
    std::copy_n(its_sketch, sketch_bytes_, sketch(node).data());
    its_sketch += sketch_bytes_;
  }
  charge(2 * nodes.size() * change_of_basis_cost(*codec_));
  return codec_->count_misfits(encoded);
}

void Space::read(Node node, float* out) const {
  charge(read_cost());
  if (!vectors) return codes->codec().decode(codes->whole(node).data(), out);
  if (const float* row = vectors->row(node, out); row != out) std::copy_n(row, dim, out);
}

std::vector<float> Space::read(std::span<const Node> nodes) const {
  std::vector<float> rows(nodes.size() * dim);
  for (std::size_t i = 0; i < nodes.size(); ++i) read(nodes[i], &rows[i * dim]);
  return rows;
}

bool Space::same_vector(Node a, Node b) const {
  if (vectors) return std::ranges::equal(vectors->bytes(a), vectors->bytes(b));
  return codes->whole(a) == codes->whole(b);
}

WorkUnits Space::score_cost() const {
  if (!codes) return read_cost();
  return kMissCost + codes->codec().front_layout().stride / kBytesFetchedPerUnit;
}

WorkUnits Space::read_cost() const {
  if (!vectors) return change_of_basis_cost(codes->codec());
  return kMissCost + vectors->row_bytes() / kBytesFetchedPerUnit;
}

WorkUnits Space::scan_cost() const {
  return codes ? scan_cost_of(*codes) : scan_cost_of(*vectors);
}

WorkUnits Space::exact_scan_cost() const {
  return vectors ? scan_cost_of(*vectors) : scan_cost_of(*codes);
}

double Space::shared_scan_cost() const {
  if (!codes) return shared_exact_scan_cost();
  return kTiledCodeCost + codes->codec().layout().stride / kBytesTiledPerUnit;
}

double Space::shared_exact_scan_cost() const {
  if (!vectors) return static_cast<double>(exact_scan_cost());
  return kMultipliedVectorCost + static_cast<double>(dim) / kValuesMultipliedPerUnit;
}

void PointSet::start(std::size_t dim, WorkUnits cost) {
  charge(cost);
  dim_ = dim;
  distance_cost_ = kMissCost / 4 + dim / kProductsPerUnit;
  rows_.clear();
}

void PointSet::assign(const Space& space, std::span<const Node> nodes) {
  start(space.dim, nodes.size() * space.read_cost());
  const bool from_vectors = space.compares_vectors();
  const bool in_place = from_vectors && !space.vectors->halves();
  if (!in_place) widened_.resize(nodes.size() * dim_);
  for (const Node node : nodes) {
    float* scratch = in_place ? nullptr : &widened_[rows_.size() * dim_];
    if (!from_vectors) {
      const Codes& codes = *space.codes;
      codes.codec().unpack(
          codes.back(node).empty() ? codes.front(node).data() : codes.whole(node).data(), scratch);
    }
    rows_.push_back(from_vectors ? space.vectors->row(node, scratch) : scratch);
  }
}

void PointSet::assign_as_logged_queries_see(const Codes& codes, std::span<const Node> nodes) {
  start(round_up(codes.codec().front_axes(), 16),
        nodes.size() * (kMissCost + codes.codec().front_axes()));
  widened_.assign(nodes.size() * dim_, 0);
  for (const Node node : nodes) {
    float* row = &widened_[rows_.size() * dim_];
    codes.codec().unpack_front(codes.front(node).data(), row);
    rows_.push_back(row);
  }
}

}  // namespace vecmend
