#include "storage/bit_coder.h"

#include <algorithm>
#include <array>
#include <bit>
#include <cmath>
#include <cstring>

#include "storage/arithmetic.h"
#include "support/work_meter.h"

namespace vecmend {
namespace {

constexpr std::size_t kAxesPerTable = 4;
constexpr std::size_t kTableSize = 16;
/// Tables are summed with this many more bits, and then rounded.
constexpr int kFractionBits = 8;
/// A vector that lies mostly on axes with no bits has its scale raised by no more than this.
constexpr float kMostRaised = 4;
/// The mean squared length of the coded vectors is one, so a near entry's cost is far below this.
constexpr float kPaddingBias = 8;
/// Keeps the costs of a wild outlier finite.
constexpr float kWildest = 1e20F;

/// The upper half of a float, rounded.
std::uint32_t upper_half(float value) {
  const float tame = std::isnan(value) ? kWildest : std::clamp(value, -kWildest, kWildest);
  return (std::bit_cast<std::uint32_t>(tame) + 0x8000) >> 16;
}

}  // namespace

std::size_t BitCoder::first_byte_of(std::size_t place) const {
  return start_of(place) + 2 * (place % 8) + place % kBitBlock / 8;
}

std::size_t BitCoder::word_of(std::size_t place) const {
  return start_of(place) + words_at() + place % kBitBlock * sizeof(float);
}

void BitCoder::set_word(std::uint8_t* blocks, std::size_t place, float bias, float scale) const {
  const std::uint32_t word = upper_half(bias) << 16 | upper_half(scale);
  std::memcpy(blocks + word_of(place), &word, sizeof word);
}

void BitCoder::set_number(std::uint8_t* blocks, std::size_t place, Node number) const {
  std::memcpy(blocks + word_of(place) + kBitBlock * sizeof(float), &number, sizeof number);
}

void BitCoder::set(std::uint8_t* blocks, std::size_t place, Node number,
                   std::span<const float> vector, std::span<const float> pivot, float bias) const {
  charge(2 * axes());
  const auto dot = kernels().dot;
  std::uint8_t* byte = blocks + first_byte_of(place);
  float along = 0;
  float along_pivot = 0;
  for (std::size_t first = 0; first < axes(); first += kBitAxesStep) {
    const float* values = &vector[first];
    std::array<float, kBitAxesStep> rough;  // NOLINT(cppcoreguidelines-pro-type-member-init)
    for (std::size_t i = 0; i < rough.size(); ++i)
      rough[i] = std::copysign(deviations_[first + i], values[i]);
    for (std::size_t i = 0; i < rough.size(); i += 8, byte += kBitBlock) {
      unsigned bits = 0;
      for (unsigned bit = 0; bit < 8; ++bit) bits |= (rough[i + bit] > 0 ? 1U : 0U) << bit;
      *byte = static_cast<std::uint8_t>(bits);
    }
    along += dot(rough.data(), values, rough.size());
    if (!pivot.empty()) along_pivot += dot(rough.data(), &pivot[first], rough.size());
  }
  const float whole = std::min(dot(vector.data(), vector.data(), vector.size()),
                               kMostRaised * dot(vector.data(), vector.data(), axes()));
  // The bias must make up for the scale as it is stored.
  const auto scale = std::bit_cast<float>(upper_half(along > 0 ? whole / along : 0) << 16);
  if (!pivot.empty()) bias += scale * along_pivot - dot(pivot.data(), vector.data(), axes());
  set_word(blocks, place, bias, scale);
  set_number(blocks, place, number);
}

void BitCoder::copy(const std::uint8_t* from, std::size_t from_place, std::uint8_t* to,
                    std::size_t to_place) const {
  charge(axes() / 8);
  const std::uint8_t* source = from + first_byte_of(from_place);
  std::uint8_t* target = to + first_byte_of(to_place);
  for (std::size_t at = 0, end = words_at(); at < end; at += kBitBlock) target[at] = source[at];
  std::memcpy(to + word_of(to_place), from + word_of(from_place), sizeof(float));
  set_number(to, to_place, number(from, from_place));
}

void BitCoder::pad(std::uint8_t* blocks, std::size_t entries) const {
  for (std::size_t place = entries; place % kBitBlock != 0; ++place) {
    set_word(blocks, place, kPaddingBias, 0);
    set_number(blocks, place, number(blocks, entries - 1));
  }
}

// A table holds the sum of four weights, each with its bit's sign, plus that of their magnitudes.
void BitCoder::prepare(std::span<const float> query, BitTables& out) const {
  using Shorts = std::int16_t __attribute__((vector_size(2 * kTableSize)));
  using Bytes = std::uint8_t __attribute__((vector_size(kTableSize)));
  const std::size_t count = axes();
  charge(3 * count);
  out.weighted.resize(count);
  out.weights.resize(count);
  out.tables.resize(count / kAxesPerTable * kTableSize);
  float* weighted = out.weighted.data();
  std::ranges::transform(query, deviations_, weighted, std::multiplies());
  float widest = 1e-30F;
  for (const float* four = weighted; four < weighted + count; four += kAxesPerTable) {
    widest = std::max(widest, std::fabs(four[0]) + std::fabs(four[1]) +
                                  (std::fabs(four[2]) + std::fabs(four[3])));
  }
  const float quantum = widest / (kBitTableLimit << kFractionBits);
  const float inverse = 1 / quantum;
  std::int16_t* weights = out.weights.data();
  for (std::size_t i = 0; i < count; ++i)
    weights[i] = static_cast<std::int16_t>(round_small(weighted[i] * inverse));

  constexpr Shorts kIndexes{0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};
  std::uint8_t* tables = out.tables.data();
  std::int32_t total = 0;
  for (std::size_t table = 0; table < count / kAxesPerTable; ++table, weights += kAxesPerTable) {
    Shorts sums = {};
    int least = 0;
#pragma GCC unroll 4
    for (std::size_t bit = 0; bit < kAxesPerTable; ++bit) {
      sums += -((kIndexes >> static_cast<std::int16_t>(bit)) & 1) & weights[bit];
      least += std::min<int>(weights[bit], 0);
      total += std::abs(weights[bit]);
    }
    sums += static_cast<std::int16_t>((1 << (kFractionBits - 1)) - least);
    const auto bytes = __builtin_convertvector(sums >> kFractionBits, Bytes);
    std::memcpy(tables + table % 2 * words_at() + table / 2 * kTableSize, &bytes, sizeof bytes);
  }
  out.query = {tables, count, -2 * quantum * (1 << kFractionBits),
               quantum * static_cast<float>(total)};
}

}  // namespace vecmend
