#include "search_request.h"

#include <algorithm>

#include "filter.h"

namespace vecmend::server {
namespace {

// docs/search-api.md states these.
constexpr std::size_t kMostSearches = 256;
constexpr std::size_t kMostGroupKeys = 16;
constexpr std::size_t kMostSelected = 1000;

/// The special keys that are not `allowed` are refused.
std::vector<std::string> keys_in(const Fields& fields, std::string_view name, std::size_t most,
                                 std::initializer_list<std::string_view> allowed) {
  const std::optional<dom::element> list = fields.find("keys");
  if (!list) return {};
  std::vector<std::string> keys = strings_of(*list, text("keys of ", name), most);
  for (const std::string& key : keys) {
    if (key.starts_with('#') && std::ranges::count(allowed, key) == 0)
      refuse_argument(name, " cannot take the key ", key);
  }
  return keys;
}

std::optional<GroupBy> group_by_of(const Fields& fields) {
  GroupBy grouping{keys_in(fields, "group_by", kMostGroupKeys, {})};
  if (grouping.keys.empty() && !fields.find("aggregate")) return std::nullopt;
  const Fields aggregate(fields.need("aggregate"), "aggregate");
  grouping.takes_greatest = aggregate.find("$max_k").has_value();
  if (grouping.takes_greatest == aggregate.find("$min_k").has_value())
    refuse_shape("aggregate: expected one of $min_k and $max_k");
  const Fields choice(aggregate.need(grouping.takes_greatest ? "$max_k" : "$min_k"), "aggregate");
  grouping.order = keys_in(choice, "aggregate", kMostGroupKeys, {"#score"});
  grouping.k = choice.count("k").value_or(0);
  if (grouping.keys.empty() || grouping.order.empty() || grouping.k == 0)
    refuse_argument("group_by needs keys, and an aggregate with keys and a k of at least 1");
  return grouping;
}

void check_key(const Knn& knn, const Schema& schema) {
  if (!std::holds_alternative<SparseVector>(knn.query)) {
    if (knn.key != "#embedding") refuse_argument("$knn: a dense query needs the key #embedding");
    return;
  }
  if (const std::optional<SparseIndex> index = schema.sparse_index();
      index && index->key == knn.key)
    return;
  refuse_argument("Cannot search using metadata key '", knn.key,
                  "' because sparse vector indexing is disabled; create the collection with a ",
                  "schema that has a sparse vector index on it");
}

Search search_of(const Fields& fields, const Schema& schema) {
  Search search;
  if (const auto filter = fields.find("filter")) search.filter = parse_where(*filter, schema);
  if (const auto rank = fields.find("rank")) {
    for (const Knn& knn : search.rank.emplace(*rank).searches()) check_key(knn, schema);
  }
  if (const auto group_by = fields.find("group_by"))
    search.group_by = group_by_of({*group_by, "group_by"});
  if (search.group_by && !search.rank) refuse_argument("group_by needs a rank");
  if (const auto limit = fields.find("limit")) {
    const Fields page(*limit, "limit");
    search.offset = page.count("offset").value_or(0);
    search.limit = page.count("limit").value_or(search.limit);
  }
  if (const auto select = fields.find("select")) {
    const std::vector<std::string> keys =
        keys_in({*select, "select"}, "select", kMostSelected,
                {"#id", "#document", "#embedding", "#metadata", "#score"});
    search.select.insert(keys.begin(), keys.end());
  }
  return search;
}

}  // namespace

// Every read sees every write, which is at least what any `read_level` asks for.
std::vector<Search> parse_searches(const std::string& json, const Schema& schema) {
  const Body body(json);
  std::vector<Search> searches;
  for (const dom::element one : list_of(body.need("searches"), "searches", kMostSearches))
    searches.push_back(search_of({one, "searches"}, schema));
  return searches;
}

}  // namespace vecmend::server
