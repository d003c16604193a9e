#include "lists/shortlist_scan.h"

#include <algorithm>
#include <cmath>
#include <limits>
#include <numeric>

#include "storage/arithmetic.h"

namespace vecmend {
namespace {

/// Rounding the query to bytes moves a sum by about 15 for each root of an axis. A node stays in
/// the running if it is no more than this far behind, which is three times that.
constexpr float kMarginPerRootOfAxes = 45;
/// The costs of so many fit in the first cache, beside the codes that pass through it.
constexpr std::size_t kMostAtOnce = 2048;
constexpr float kNoBound = std::numeric_limits<float>::infinity();

}  // namespace

void ShortlistScan::prepare(const PackedList& list, const Probe& probe) {
  const std::size_t quads = PackedList::quads_for(*probe.space().codes);
  const CodeQuery& query = probe.front_query();
  const std::span<const std::int16_t> wide(query.wide, 4 * quads);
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
  query_ = {bytes, quads, -128 * sum, query.scale * quantum};
  margin_ = -query_.scale * list.usual_scale * kMarginPerRootOfAxes *
            std::sqrt(static_cast<float>(wide.size()));
  block_bytes_ = PackedList::bytes_for(*probe.space().codes, kSiftBlock);
}

void ShortlistScan::start(const Shortlists& lists, const PackedList& list, const Probe& probe,
                          std::size_t most, const std::function<bool(Node)>& admits) {
  prepare(list, probe);
  lists_ = &lists;
  list_ = &list;
  admits_ = admits ? &admits : nullptr;
  most_ = most;
  bound_ = kNoBound;
  compared_ = scanned_ = kept_ = trimmed_ = 0;
  turned_down_.clear();
  scores_.resize(kMostAtOnce);
}

void ShortlistScan::scan(const PackedList& list, std::size_t first, std::size_t count,
                         std::size_t place) {
  compared_ += count;
  if (const std::size_t room = kept_ + count + kSiftBlock; costs_.size() < room) {
    costs_.resize(room);
    for (auto* numbers : {&nodes_, &places_, &chosen_}) numbers->resize(room);
  }
  const float* scores = scores_.data();
  const Node* nodes = list.nodes.data() + first;
  std::uint32_t* chosen = chosen_.data();
  kernels_->sift(list.blocks + first / kSiftBlock * block_bytes_, count / kSiftBlock, query_,
                 scores_.data());
  // Until there is a bound, selecting is far quicker than keeping all. Padding must not count.
  const bool selects = bound_ == kNoBound && admits_ == nullptr && nodes[count - 1] != kNoNode;
  if (selects && count > most_) bound_ = kernels_->bound_of_least(scores, count, most_) + margin_;
  std::size_t found = kernels_->select_within(scores, count, bound_, chosen);
  while (found > 0 && nodes[chosen[found - 1]] == kNoNode) --found;
  if (admits_ != nullptr) {
    const std::span<const std::uint32_t> all(chosen, found);
    found = 0;
    for (const std::uint32_t at : all) {
      if ((*admits_)(nodes[at])) {
        chosen[found++] = at;
      } else {
        turned_down_.push_back(scores[at]);
      }
    }
  }
  float* costs = costs_.data() + kept_;
  Node* kept = nodes_.data() + kept_;
  std::uint32_t* places = places_.data() + kept_;
  for (std::size_t i = 0; i < found; ++i) {
    const std::uint32_t at = chosen[i];
    costs[i] = scores[at];
    kept[i] = nodes[at];
    places[i] = static_cast<std::uint32_t>(place) + at;
  }
  if (selects && kept_ == 0 && count > most_) trimmed_ = found;
  kept_ += found;
}

void ShortlistScan::trim() {
  if (kept_ == trimmed_ || kept_ < most_) return;
  float* costs = costs_.data();
  const std::size_t padded = round_up(kept_, kSiftBlock);
  const float worst = bound_ != kNoBound ? bound_ : *std::max_element(costs, costs + kept_);
  std::fill(costs + kept_, costs + padded, worst);
  bound_ = std::min(bound_, kernels_->bound_of_least(costs, padded, most_) + margin_);
  const float bound = bound_;
  Node* nodes = nodes_.data();
  std::uint32_t* places = places_.data();
  std::size_t count = 0;
  for (std::size_t i = 0, end = kept_; i < end; ++i) {
    const float cost = costs[i];
    costs[count] = cost;
    nodes[count] = nodes[i];
    places[count] = places[i];
    count += cost > bound ? 0 : 1;
  }
  kept_ = trimmed_ = count;
}

void ShortlistScan::widen(std::size_t entries) {
  const std::size_t before = compared_;
  const bool is_first = scanned_ == 0;
  const bool is_full = list_ == lists_->full_list();
  const std::size_t last = round_up(std::min(entries, length()), kSiftBlock);
  // A filter is asked about every node until there is a bound, so one is found soon.
  const std::size_t step = is_full || admits_ != nullptr ? Shortlists::kPart : kMostAtOnce;
  const auto scan_and_trim = [&](const PackedList& list, std::size_t first, std::size_t count,
                                 std::size_t place) {
    scan(list, first, count, place);
    if (kept_ >= std::max(trimmed_, most_) * 3 / 2) trim();
  };
  for (std::size_t count = 0; scanned_ < last; scanned_ += count) {
    count = std::min(step, last - scanned_);
    if (!is_full || !(lists_->least_cost_from(scanned_) > bound_))
      scan_and_trim(*list_, scanned_, count, scanned_);
  }
  if (is_first) {
    for (const auto& part : lists_->recent())
      scan_and_trim(part->list, 0, part->list.nodes.size(), 0);
  }
  trim();
  charge(compared_ - before);
}

std::size_t ShortlistScan::turned_down() const {
  return std::ranges::count_if(turned_down_, [this](float cost) { return cost <= last_cost(); });
}

float ShortlistScan::mean_place() const {
  return static_cast<float>(std::reduce(places_.data(), places_.data() + kept_, std::size_t{0})) /
         static_cast<float>(kept_ + 1);
}

}  // namespace vecmend
