#include "lists/sieve.h"

#include <algorithm>
#include <cmath>
#include <limits>

#include "storage/arithmetic.h"

namespace vecmend {
namespace {

/// Rounding the query to bytes moves a sum by about 15 for each root of an axis. A node stays in
/// the running if it is no more than this far behind, which is three times that.
constexpr float kMarginPerRootOfAxes = 45;
/// Selecting again is not worth it for a stretch shorter than this share of what has been sifted.
constexpr std::size_t kLeastStretchRatio = 4;
/// To rank this many more, besides this many, costs less than to select afresh.
constexpr std::size_t kMostAdded = 4;
constexpr std::size_t kMostToAddTo = 32;

}  // namespace

void Sieve::start(const Shortlist& shortlist, const Probe& probe) {
  const CodeQuery& query = probe.front_query();
  const std::span<const std::int16_t> wide(query.wide, 4 * shortlist.quads());
  std::int16_t least = -1;
  std::int16_t most = 1;
  for (const std::int16_t word : wide) {
    least = std::min(least, word);
    most = std::max(most, word);
  }
  const float quantum = static_cast<float>(std::max<int>(most, -least)) / kSiftLimit;
  const float inverse = 1 / quantum;
  bytes_.resize(wide.size());
  std::int8_t* bytes = bytes_.data();
  std::int32_t sum = 0;
  for (std::size_t i = 0; i < wide.size(); ++i) {
    const std::int32_t level = round_small(static_cast<float>(wide[i]) * inverse);
    bytes[i] = static_cast<std::int8_t>(level);
    sum += level;
  }
  query_ = {bytes, shortlist.quads(), -128 * sum, query.scale * quantum};
  margin_ = -query_.scale * shortlist.usual_scale() * kMarginPerRootOfAxes *
            std::sqrt(static_cast<float>(wide.size()));
  shortlist_ = &shortlist;
  sifted_ = 0;
  if (costs_.size() < shortlist.nodes().size()) {
    costs_.resize(shortlist.nodes().size());
    places_.resize(shortlist.nodes().size());
  }
}

void Sieve::sift_up_to(std::size_t length) {
  length = std::min(round_up(length, kSiftBlock), shortlist_->nodes().size());
  if (length <= sifted_) return;
  charge(length - sifted_);
  shortlist_->sift(sifted_, length, query_, costs_.data() + sifted_);
  sifted_ = length;
}

float Sieve::worst_of(std::size_t count) const {
  float worst = -std::numeric_limits<float>::infinity();
  for (std::size_t i = 0; i < count; ++i) worst = std::max(worst, costs_[places_[i]]);
  return worst;
}

std::size_t Sieve::select(float margin) {
  return kernels().select(costs_.data(), sifted_, wanted_, margin, places_.data());
}

std::size_t Sieve::select_further(std::size_t count, std::size_t length) {
  const std::size_t first = sifted_;
  sift_up_to(length);
  if (count < wanted_ || count > kMostToAddTo) return select(margin_);
  std::uint32_t* places = places_.data() + count;
  const std::size_t more = kernels().select_within(costs_.data() + first, sifted_ - first,
                                                   worst_of(count) + margin_, places);
  if (more > kMostAdded) return select(margin_);
  for (std::size_t i = 0; i < more; ++i) places[i] += static_cast<std::uint32_t>(first);
  return count + more;
}

std::span<const Node> Sieve::best(std::size_t wanted, std::size_t length, std::size_t reach) {
  const Node* nodes = shortlist_->nodes().data();
  std::uint32_t* places = places_.data();
  wanted_ = wanted;
  sift_up_to(length);
  for (std::size_t count = select(margin_);; count = select_further(count, length)) {
    if (count > 0) length = std::max(length, reach * places[count / 2]);
    const bool at_end = sifted_ == shortlist_->nodes().size();
    if (!at_end && length > sifted_ + sifted_ / kLeastStretchRatio) continue;
    lacked_ = at_end && length > sifted_ ? length : 0;
    for (std::size_t i = 0; i < count; ++i) places[i] = nodes[places[i]];
    return {places, count};
  }
}

float Sieve::cutoff() {
  return worst_of(select(0)) + margin_;
}

}  // namespace vecmend
