#include "search/full_sift.h"

#include <algorithm>
#include <array>
#include <iterator>

#include "search/signs.h"

namespace vecmend {
namespace {

/// A strange query's walk costs about as much as sifting this many nodes, and this many for each
/// result.
constexpr std::size_t kSiftedForWalk = 100'000;
constexpr std::size_t kSiftedForWalkPerResult = 2000;
/// Codes that leave more than this many in the running for each result tell too little.
constexpr std::size_t kMostRankedPerResult = 30;

}  // namespace

bool FullSift::suits(const Snapshot& snapshot, std::size_t k) {
  const Shortlist* list = snapshot.shortlists ? snapshot.shortlists->full_list() : nullptr;
  return list != nullptr && snapshot.shortlists_are_current &&
         list->nodes().size() <= kSiftedForWalk + kSiftedForWalkPerResult * k;
}

void FullSift::add(Sieve& sieve) {
  if (size_ == entries_.size()) entries_.emplace_back();
  Entry& entry = entries_[size_++];
  entry.query = sieve.query();
  entry.bytes.assign(entry.query.bytes, entry.query.bytes + 4 * entry.query.quads);
  entry.query.bytes = entry.bytes.data();
  entry.margin = sieve.margin();
  entry.limit = sieve.cutoff();
  entry.sifted = 0;
  entry.nodes.clear();
  entry.costs.clear();
}

void FullSift::run(const Shortlists& lists) {
  const Shortlist& list = *lists.full_list();
  const std::span<const Node> nodes = list.nodes();
  constexpr std::size_t kPart = Shortlists::kPart;
  const Kernels& fast = kernels();
  alignas(kCacheLine) std::array<float, kPart> costs{};
  alignas(kCacheLine) std::array<std::uint32_t, kPart> places{};
  for (std::size_t first = 0; first < nodes.size(); first += kPart) {
    const std::size_t count = std::min(kPart, nodes.size() - first);
    for (Entry& entry : std::span(entries_).first(size_)) {
      if (lists.least_cost_from(first) > entry.limit) continue;
      entry.sifted += count;
      charge(count);
      list.sift(first, first + count, entry.query, costs.data());
      const std::size_t found = fast.select_within(costs.data(), count, entry.limit, places.data());
      for (const std::uint32_t place : std::span(places).first(found)) {
        entry.nodes.push_back(nodes[first + place]);
        entry.costs.push_back(costs[place]);
      }
    }
  }
}

std::size_t FullSift::answer(std::size_t place, const Shortlists& lists, Probe& probe,
                             const Admission* admission, std::size_t k, std::vector<Hit>& hits) {
  Entry& entry = entries_[place];
  std::vector<Node>& nodes = entry.nodes;
  std::vector<float>& costs = entry.costs;
  const auto admits = [admission](Node node) { return admission == nullptr || (*admission)(node); };
  std::size_t count = 0;
  for (std::size_t i = 0; i < nodes.size(); ++i) {
    nodes[count] = nodes[i];
    costs[count] = costs[i];
    count += admits(nodes[i]) ? 1 : 0;
  }
  if (count < k) return 0;

  costs.resize(count);
  costs.resize(round_up(count, kSiftBlock), std::ranges::max(costs));
  places_.resize(costs.size());
  places_.resize(kernels().select(costs.data(), costs.size(), k, entry.margin, places_.data()));
  std::erase_if(places_, [count](std::uint32_t at) { return at >= count; });
  if (places_.size() > kMostRankedPerResult * std::max(k, kSignsNearest)) return 0;
  for (std::uint32_t& at : places_) at = nodes[at];
  std::ranges::copy_if(lists.left_over(), std::back_inserter(places_), admits);
  rank_all(probe, places_, k, hits);
  return entry.sifted + places_.size();
}

}  // namespace vecmend
