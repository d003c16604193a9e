#include "search_ranking.h"

#include <algorithm>
#include <cmath>
#include <functional>
#include <limits>
#include <map>
#include <unordered_map>

#include "collection/term.h"

namespace vecmend::server {
namespace {

constexpr Parts kKeysAlone{false, false, false};

using ScoresByKey = std::unordered_map<std::string, float>;

ScoresByKey scores_from(const Knn& knn, const SelectedRecords& records, bool is_bm25) {
  if (knn.limit == 0) return {};
  const auto* dense = std::get_if<std::vector<float>>(&knn.query);
  const Records found = dense != nullptr
                            ? records.nearest({*dense, dense->size()}, knn.limit)
                            : records.best({std::get<SparseVector>(knn.query), knn.limit, is_bm25});
  ScoresByKey scores;
  for (std::size_t i = 0; i < found.keys.size(); ++i) {
    const float score = dense != nullptr ? found.distances[i] : 1 - found.scores[i];
    scores[found.keys[i]] = knn.gives_rank ? static_cast<float>(i) : score;
  }
  return scores;
}

/// What is not a number comes last.
float sortable(float score) {
  return std::isnan(score) ? std::numeric_limits<float>::infinity() : score;
}

/// The records that some search finds, and that each search with no default does.
std::vector<Ranked> ranked_by(const RankExpression& rank, const SelectedRecords& records,
                              bool is_bm25) {
  const std::span<const Knn> searches = rank.searches();
  std::vector<ScoresByKey> found;
  std::vector<std::string> keys;
  for (const Knn& knn : searches) {
    for (const auto& [key, score] : found.emplace_back(scores_from(knn, records, is_bm25)))
      keys.push_back(key);
  }
  std::vector<Ranked> ranking;
  std::vector<float> scores;
  for (std::string& key : records.get(keys, {.parts = kKeysAlone, .in_stored_order = true}).keys) {
    scores.clear();
    for (std::size_t i = 0; i < searches.size(); ++i) {
      const auto own = found[i].find(key);
      if (const auto score = own != found[i].end() ? own->second : searches[i].otherwise)
        scores.push_back(*score);
    }
    if (scores.size() == searches.size()) ranking.push_back({std::move(key), rank.score(scores)});
  }
  std::ranges::stable_sort(ranking, {}, [](const Ranked& one) { return sortable(one.score); });
  return ranking;
}

/// Bytes that sort as the values do: none, booleans, numbers, strings and then lists.
struct SortKey {
  std::string operator()(std::monostate /*none*/) const { return {}; }
  std::string operator()(const std::vector<FieldItem>& items) const {
    std::string bytes = "~";
    for (const FieldItem& item : items) bytes += field_prefix(encode_value(item));
    return bytes;
  }
  std::string operator()(const auto& value) const { return encode_value(value); }
};

std::vector<std::string> sort_keys(const std::vector<std::string>& names, const Metadata& fields,
                                   float score) {
  std::vector<std::string> keys;
  for (const std::string& name : names) {
    if (const auto field = fields.find(name); field != fields.end()) {
      keys.push_back(std::visit(SortKey(), field->second));
    } else {
      keys.push_back(name == "#score" ? encode_value(double{sortable(score)}) : "");
    }
  }
  return keys;
}

/// What is kept stays in its order.
void keep_chosen_of_groups(std::vector<Ranked>& ranking, const GroupBy& grouping,
                           const SelectedRecords& records) {
  struct Member {
    std::vector<std::string> order;
    std::size_t place;
  };
  std::vector<std::string> keys;
  keys.reserve(ranking.size());
  for (const Ranked& one : ranking) keys.push_back(one.key);
  const Records found = records.get(keys, {{false, true, false, kLargestAnswer}});
  std::map<std::vector<std::string>, std::vector<Member>> groups;
  for (std::size_t i = 0; i < ranking.size(); ++i) {
    groups[sort_keys(grouping.keys, found.metadata[i], 0)].push_back(
        {sort_keys(grouping.order, found.metadata[i], ranking[i].score), i});
  }
  std::vector<std::size_t> places;
  for (auto& [name, members] : groups) {
    std::ranges::stable_sort(members, [&grouping](const Member& a, const Member& b) {
      return grouping.takes_greatest ? b.order < a.order : a.order < b.order;
    });
    for (std::size_t i = 0; i < std::min(grouping.k, members.size()); ++i)
      places.push_back(members[i].place);
  }
  std::ranges::sort(places);
  std::vector<Ranked> kept;
  kept.reserve(places.size());
  for (const std::size_t place : places) kept.push_back(std::move(ranking[place]));
  ranking = std::move(kept);
}

}  // namespace

std::vector<Ranked> ranked_page(const Search& search, const SelectedRecords& records,
                                bool is_bm25) {
  std::vector<Ranked> page;
  if (!search.rank) {
    for (std::string& key : records.get({}, {kKeysAlone, search.offset, search.limit}).keys)
      page.push_back({std::move(key), static_cast<float>(page.size())});
    return page;
  }
  std::vector<Ranked> ranking = ranked_by(*search.rank, records, is_bm25);
  if (search.group_by) keep_chosen_of_groups(ranking, *search.group_by, records);
  for (std::size_t i = search.offset; i < ranking.size() && page.size() < search.limit; ++i)
    page.push_back(std::move(ranking[i]));
  return page;
}

}  // namespace vecmend::server
