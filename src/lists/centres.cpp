#include "lists/centres.h"

#include <algorithm>
#include <limits>
#include <utility>

#include "storage/arithmetic.h"

namespace vecmend {
namespace {

/// For each cell that is wanted, this many with the best bits have their bytes read, and a few
/// more.
constexpr double kReadPerWanted = 1.5;
constexpr std::size_t kReadBesides = 16;
/// The cells across from one are sought among this many of the nearest, and this many for each.
constexpr std::size_t kReadAcross = 48;
constexpr std::size_t kReadPerCellAcross = 8;
/// A vector's second cell is one of about this many nearest.
constexpr std::size_t kChoicesOfSecond = 12;
/// A point's largest value must be within this factor of one.
constexpr double kWildest = 1e9;
/// For the work meter: the axes of bits, and of bytes, that are scored in a unit.
constexpr std::size_t kBitsPerUnit = 200;
constexpr std::size_t kBytesPerUnit = 12;

}  // namespace

Centres::Centres(BitCoder coder, Anchor anchor, std::size_t count)
    : coder_(std::move(coder)),
      anchor_(anchor),
      count_(count),
      layout_(Codec::layout_for(coder_.axes(), 0)),
      codes_(count * layout_.stride),
      bits_(std::tuple_size_v<decltype(blocks_)> * coder_.bytes_for(count)),
      zeros_(count / kBitBlock) {
  const std::uint8_t* block = bits_.data();
  for (std::vector<const std::uint8_t*>& blocks : blocks_) {
    for (; blocks.size() < count / kBitBlock; block += coder_.block_bytes())
      blocks.push_back(block);
  }
}

std::size_t Centres::memory_bytes() const {
  return codes().size() + blocks_.size() * coder_.bytes_for(count_);
}

CodeTrailer& Centres::trailer(std::size_t cell) const {
  return reinterpret_cast<CodeTrailer*>(&codes_[cell * layout_.stride] + layout_.nibble_offset)[-1];
}

void Centres::set(std::size_t cell, std::span<const float> centre, float searching_bias) const {
  centre = centre.first(coder_.axes());
  const float scale = max_magnitude(centre) / 127;
  const float inverse = scale > 1e-30F ? 1 / scale : 0;
  std::uint8_t* code = &codes_[cell * layout_.stride];
  std::int32_t squares = 0;
  for (std::size_t i = 0; i < centre.size(); ++i) {
    const std::int32_t level = round_small(centre[i] * inverse);
    code[i] = static_cast<std::uint8_t>(level);
    squares += level * level;
  }
  trailer(cell) = {scale, {saturate(double{scale} * scale * squares / 2), searching_bias}};
}

void Centres::read(std::size_t cell, float* out) const {
  const auto* code = reinterpret_cast<const std::int8_t*>(&codes_[cell * layout_.stride]);
  const float scale = trailer(cell).scale;
  for (std::size_t i = 0, end = coder_.axes(); i < end; ++i)
    out[i] = static_cast<float>(code[i]) * scale;
}

void Centres::pack(std::size_t cell) const {
  std::vector<float> centre(coder_.axes());
  read(cell, centre.data());
  for (std::size_t errand = 0; errand < blocks_.size(); ++errand) {
    coder_.set(bits_.data(), errand * count_ + cell, static_cast<Node>(cell), centre, {},
               trailer(cell).bias[errand]);
  }
}

bool CellFinder::aim(const Centres& centres, Errand errand, std::span<const float> values,
                     double factor) {
  const std::size_t axes = centres.coder().axes();
  values = values.first(axes);
  const double largest = factor * max_magnitude(values);
  if (!(largest < kWildest && factor < kWildest * kWildest)) return false;
  centres_ = &centres;
  point_.resize(axes);
  const auto scale = static_cast<float>(factor);
  std::ranges::transform(values, point_.begin(), [scale](float value) { return scale * value; });
  centres.coder().prepare(point_, tables_);
  query_ = quantise(point_, words_);
  query_.bias = static_cast<std::uint32_t>(errand);

  if (rough_.size() < centres.count()) {
    for (auto* floats : {&rough_, &costs_, &scales_}) floats->resize(centres.count());
    for (auto* numbers : {&cells_, &places_}) numbers->resize(centres.count());
  }
  const auto& blocks = centres.blocks_[query_.bias];
  kernels_->score_bits(blocks.data(), centres.zeros_.data(), blocks.size(), tables_.query,
                       rough_.data());
  charge(centres.count() * axes / kBitsPerUnit);
  return true;
}

CodeQuery CellFinder::quantise(std::span<const float> values,
                               LineVector<std::int16_t>& words) const {
  const float limit = std::min(32767.0F, 0x1p24F / static_cast<float>(values.size()));
  const float quantum = std::max(max_magnitude(values) / limit, 1e-30F);
  const float inverse = 1 / quantum;
  words.resize(centres_->layout_.nibble_offset);
  std::ranges::transform(values, words.begin(), [inverse](float value) {
    return static_cast<std::int16_t>(round_small(value * inverse));
  });
  return {.wide = words.data(), .scale = -quantum};
}

/// Scores the bytes of the first `count` of `cells_`.
void CellFinder::score(const CodeQuery& query, std::size_t count) {
  const CodeLayout& layout = centres_->layout_;
  const std::uint8_t* codes = centres_->codes_.data();
  constexpr std::size_t kStep = 8;
  const auto ask_for = [&](std::size_t first) {
    for (std::size_t i = first; i < std::min(count, first + kStep); ++i)
      prefetch(codes + std::size_t{cells_[i]} * layout.stride, layout.stride);
  };
  ask_for(0);
  for (std::size_t first = 0; first < count; first += kStep) {
    ask_for(first + kStep);
    kernels_->score_codes(layout, codes, query, &cells_[first], std::min(kStep, count - first),
                          &costs_[first], &scales_[first]);
  }
  charge(count * layout.stride / kBytesPerUnit);
}

std::span<Candidate> CellFinder::nearest(std::size_t count) {
  const auto to_read = static_cast<std::size_t>(kReadPerWanted * static_cast<double>(count));
  const std::size_t read =
      kernels_->select(rough_.data(), centres_->count(), to_read + kReadBesides, 0, cells_.data());
  score(query_, read);
  return choose(read, count);
}

std::span<Candidate> CellFinder::across_from(Node cell, std::size_t count) {
  const std::size_t axes = point_.size();
  other_.resize(std::max(other_.size(), axes));
  float* rest = other_.data();
  centres_->read(cell, rest);
  const float along =
      kernels_->dot(rest, point_.data(), axes) / std::max(kernels_->dot(rest, rest, axes), 1e-20F);
  for (std::size_t i = 0; i < axes; ++i) rest[i] = point_[i] - along * rest[i];
  const std::size_t read = kernels_->select(
      rough_.data(), centres_->count(), kReadAcross + kReadPerCellAcross * count, 0, cells_.data());
  CodeQuery query = quantise({rest, axes}, other_words_);
  query.bias = query_.bias;
  score(query, read);
  const std::span<Candidate> chosen = choose(read, count);
  std::ranges::transform(chosen, cells_.begin(), &Candidate::node);
  score(query_, chosen.size());
  for (std::size_t i = 0; i < chosen.size(); ++i) chosen[i] = {costs_[i], cells_[i]};
  return chosen;
}

std::span<Candidate> CellFinder::choose(std::size_t read, std::size_t count) {
  const std::size_t padded = round_up(read, kSiftBlock);
  std::fill_n(costs_.data() + read, padded - read,
              *std::max_element(costs_.data(), costs_.data() + read));
  const std::size_t chosen = kernels_->select(costs_.data(), padded, count, 0, places_.data());
  nearest_.clear();
  for (const std::uint32_t place : std::span(places_).first(chosen)) {
    if (place < read) nearest_.emplace_back(costs_[place], cells_[place]);
  }
  return nearest_;
}

Placement CellFinder::place(const Centres& centres, const Codes& codes, Node node, bool both) {
  const std::size_t axes = centres.coder().axes();
  other_.resize(codes.codec().parameters().dim);
  codes.unpack(node, other_.data());
  if (!aim(centres, Errand::kPlacing, other_, 1)) return {0, 1};
  const std::span<const Candidate> choices = nearest(both ? kChoicesOfSecond : 1);
  const Node first = std::min_element(choices.begin(), choices.end())->node();
  if (!both) return {first, first};

  centres.read(first, other_.data());
  const std::span<float> residual(other_.data(), axes);
  std::ranges::transform(point_, residual, residual.begin(), std::minus());
  const float squared = std::max(kernels_->dot(residual.data(), residual.data(), axes), 1e-20F);
  const float own = kernels_->dot(residual.data(), point_.data(), axes);
  std::ranges::transform(choices, cells_.begin(), &Candidate::node);
  score(quantise(residual, other_words_), choices.size());
  Candidate second(std::numeric_limits<float>::infinity(), first == 0 ? 1 : 0);
  for (std::size_t i = 0; i < choices.size(); ++i) {
    const float along = own + costs_[i] - centres.trailer(cells_[i]).bias[0];
    const float loss = 2 * choices[i].cost() + along * along / squared;
    if (cells_[i] != first) second = std::min(second, Candidate(loss, cells_[i]));
  }
  return {first, second.node()};
}

}  // namespace vecmend
