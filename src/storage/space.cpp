#include "storage/space.h"

#include <algorithm>

namespace vecmend {
namespace {

/// Scattered rows are asked of the disk this far ahead, so that their reads overlap.
constexpr std::size_t kReadsAtOnce = 32;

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
constexpr double kBytesTiledPerUnit = 40;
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

Codes::Codes(const std::shared_ptr<const Codec>& codec, Room room)
    : Codes(codec, Memory(room * codec->front_layout().stride),
            Memory(room * codec->back_layout().stride),
            Memory(room * codec->sketch_layout().stride)) {}

Codes::Codes(std::shared_ptr<const Codec> codec, Memory fronts, Memory backs, Memory sketches)
    : codec_(std::move(codec)),
      front_bytes_(codec_->front_layout().stride),
      back_bytes_(codec_->back_layout().stride),
      sketch_bytes_(codec_->sketch_layout().stride),
      fronts_(std::move(fronts)),
      backs_(std::move(backs)),
      sketches_(std::move(sketches)) {}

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

void Codes::unpack(Node node, float* out) const {
  codec_->unpack(back_bytes_ == 0 ? front(node).data() : whole(node).data(), out);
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

// Where a sketch can tell neighbours apart, a code on unstretched axes is as good as the vector.
bool Space::compares_vectors() const {
  if (!vectors || !codes) return vectors != nullptr;
  const CodecParameters& codec = codes->codec().parameters();
  return !links_by_codes || (!disk && (codec.sketch_lines == 0 || codec.follows_log));
}

void Space::read(Node node, float* out) const {
  charge(read_cost());
  if (!vectors) return codes->codec().decode(codes->whole(node).data(), out);
  if (const float* row = vectors->row(node, out); row != out) std::copy_n(row, dim, out);
}

std::vector<float> Space::read(std::span<const Node> nodes) const {
  std::vector<float> rows(nodes.size() * dim);
  for (std::size_t i = 0, asked = 1; i < nodes.size(); ++i) {
    for (; disk && asked < std::min(i + kReadsAtOnce, nodes.size()); ++asked)
      vectors->prefetch_row(nodes[asked]);
    read(nodes[i], &rows[i * dim]);
  }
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

}  // namespace vecmend
