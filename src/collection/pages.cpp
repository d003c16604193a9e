#include "collection/pages.h"

#include <algorithm>
#include <bit>
#include <string_view>
#include <utility>

#include "support/random.h"

namespace vecmend {
namespace {

constexpr std::size_t kRememberedBytes = std::size_t{512} << 10;
constexpr std::size_t kBytesPerRanking = 80;

template <class T>
std::uint64_t hashed_with(std::uint64_t so_far, std::span<const T> values) {
  return mix_bits(so_far) ^
         std::hash<std::string_view>()(
             {reinterpret_cast<const char*>(values.data()), values.size_bytes()});
}

std::vector<std::uint64_t> names_of(VectorsView queries, const Nearness& request,
                                    std::uint64_t context) {
  const auto& [excluded, offsets] = request.exclude;
  std::vector<std::uint64_t> names(
      queries.rows(), mix_bits(context) ^ std::bit_cast<std::uint64_t>(request.recall));
  std::vector<float> query(queries.dim());
  for (std::size_t i = 0; i < names.size(); ++i) {
    queries.read(i, query);
    names[i] = hashed_with<float>(names[i], query);
    if (!offsets.empty() && offsets[i] < offsets[i + 1])
      names[i] = hashed_with(names[i], excluded.subspan(offsets[i], offsets[i + 1] - offsets[i]));
  }
  return names;
}

/// Adds what a deeper search has found, up to its depth.
void extend(std::vector<RowHit>& ranking, const Neighbours& found, std::size_t query) {
  std::vector<Row> known;
  known.reserve(ranking.size());
  for (const RowHit& hit : ranking) known.push_back(hit.row);
  std::ranges::sort(known);
  ranking.reserve(found.k);
  const std::span<const Id> rows = found.ids_of(query);
  for (std::size_t i = 0; i < found.k && rows[i] != kNoId && ranking.size() < found.k; ++i) {
    const auto row = static_cast<Row>(rows[i]);
    if (!std::ranges::binary_search(known, row))
      ranking.push_back({row, found.distances_of(query)[i]});
  }
}

}  // namespace

std::vector<std::vector<RowHit>> Pager::page(const View& view, VectorsView queries,
                                             const Nearness& request, std::size_t offset,
                                             std::size_t most, std::uint64_t context,
                                             const WorkOptions& work) {
  std::vector<std::vector<RowHit>> rankings(queries.rows());
  if (offset >= most) return rankings;
  const std::size_t end = offset + std::min(request.k, most - offset);
  const std::vector<std::uint64_t> names = names_of(queries, request, context);
  for (std::size_t i = 0; offset > 0 && i < names.size(); ++i) rankings[i] = recall(names[i]);
  for (std::size_t depth = offset == 0 ? end : std::min(request.k, offset);; depth *= 2) {
    Nearness round = request;
    round.k = std::min(depth, most);
    std::vector<std::size_t> short_ones;
    for (std::size_t i = 0; i < rankings.size(); ++i) {
      if (rankings[i].size() < std::min(round.k, end)) short_ones.push_back(i);
    }
    std::optional<QuerySubset> subset;
    if (short_ones.size() < rankings.size())
      round.exclude = subset.emplace(queries, request.exclude, short_ones).exclude();
    if (!short_ones.empty()) {
      const Neighbours found = view.nearest(subset ? subset->queries() : queries, round, work);
      for (std::size_t i = 0; i < short_ones.size(); ++i) extend(rankings[short_ones[i]], found, i);
    }
    if (depth >= end) break;
  }
  for (std::size_t i = 0; i < rankings.size(); ++i) {
    std::vector<RowHit>& ranking = rankings[i];
    remember(names[i], ranking);
    if (offset == 0) continue;
    ranking.resize(std::min(ranking.size(), end));
    ranking.erase(ranking.begin(),
                  ranking.begin() + static_cast<std::ptrdiff_t>(std::min(ranking.size(), offset)));
    std::ranges::stable_sort(ranking, {}, &RowHit::distance);
  }
  return rankings;
}

std::vector<RowHit> Pager::recall(std::uint64_t name) {
  const std::lock_guard lock(mutex_);
  for (const Rankings* rankings : {&newer_, &older_}) {
    if (const auto found = rankings->find(name); found != rankings->end()) return found->second;
  }
  return {};
}

void Pager::remember(std::uint64_t name, const std::vector<RowHit>& ranking) {
  const std::size_t bytes = kBytesPerRanking + ranking.size() * sizeof(RowHit);
  if (bytes > kRememberedBytes) return;
  const std::lock_guard lock(mutex_);
  if (newer_bytes_ + bytes > kRememberedBytes) {
    older_ = std::exchange(newer_, {});
    newer_bytes_ = 0;
  }
  newer_bytes_ += bytes;
  newer_[name] = ranking;
}

}  // namespace vecmend
