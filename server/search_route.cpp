#include "search_route.h"

#include <algorithm>
#include <chrono>
#include <cmath>
#include <map>

#include "json_writer.h"
#include "record_requests.h"
#include "search_ranking.h"

namespace vecmend::server {
namespace {

bool is_field_name(const std::string& key) {
  return !key.starts_with('#');
}

Parts selected_parts(const Search& search) {
  return {search.select.contains("#embedding"),
          search.select.contains("#metadata") || std::ranges::any_of(search.select, is_field_name),
          search.select.contains("#document"), kLargestAnswer};
}

/// Each part of an answer is a list, with an entry for each search.
class SearchAnswer {
 public:
  void add(const Search& search, const std::vector<Ranked>& page, Records records) {
    const Parts parts = selected_parts(search);
    const std::size_t dim = records.vectors.size() / std::max<std::size_t>(page.size(), 1);
    put("ids", true, [&](JsonWriter& out) { out.list(records.keys); });
    put("documents", parts.documents, [&](JsonWriter& out) { out.list(records.documents); });
    put("embeddings", parts.vectors, [&](JsonWriter& out) {
      std::size_t row = 0;
      out.list(page, [&](const Ranked&) {
        out.list(std::span(records.vectors).subspan(dim * row++, dim));
      });
    });
    for (Metadata& fields : records.metadata) {
      std::erase_if(fields, [&](const auto& field) {
        return !search.select.contains("#metadata") && !search.select.contains(field.first);
      });
    }
    put("metadatas", parts.metadata, [&](JsonWriter& out) {
      out.list(records.metadata, [&](const Metadata& fields) { out.object(fields, kUriField); });
    });
    put("scores", search.select.contains("#score"), [&](JsonWriter& out) {
      out.list(page, [&](const Ranked& one) {
        std::isfinite(one.score) ? out.value(one.score) : out.raw("null");
      });
    });
    put("select", true, [&](JsonWriter& out) { out.list(search.select); });
  }

  [[nodiscard]] std::size_t bytes() const { return bytes_; }

  [[nodiscard]] std::string finish() const {
    std::string body;
    for (const char* name : {"ids", "documents", "embeddings", "metadatas", "scores", "select"}) {
      body.append(body.empty() ? "{\"" : "],\"").append(name).append("\":[");
      if (const auto list = lists_.find(name); list != lists_.end()) body += list->second;
    }
    return body += "]}";
  }

 private:
  void put(std::string_view name, bool is_selected, const std::function<void(JsonWriter&)>& write) {
    JsonWriter out;
    is_selected ? write(out) : out.raw("null");
    const std::string entry = out.finish();
    std::string& list = lists_[name];
    list.append(list.empty() ? "" : ",").append(entry);
    bytes_ += entry.size();
  }

  std::map<std::string_view, std::string> lists_;
  std::size_t bytes_ = 0;
};

std::span<const Knn> knns_of(const Search& search) {
  return search.rank ? search.rank->searches() : std::span<const Knn>();
}

void check_searches(const std::vector<Search>& searches, const Collection& collection) {
  const std::size_t dim = collection.options().dim.value();
  const std::size_t size = collection.size();
  std::size_t results = 0;
  for (const Search& search : searches) {
    if (!search.rank && search.limit > 0)
      results += std::min(search.limit, collection.count({.where = search.filter}));
    for (const Knn& knn : knns_of(search)) {
      results += std::min(knn.limit, size);
      const auto* dense = std::get_if<std::vector<float>>(&knn.query);
      if (dense != nullptr && dense->size() != dim) {
        refuse_argument("Collection expecting embedding with dimension of ", dim, ", got ",
                        dense->size());
      }
    }
  }
  if (results > kMostResults)
    refuse_argument("a request may ask for at most ", kMostResults, " results in all");
}

}  // namespace

Response search_records(const RecordCall& call) {
  const auto start = std::chrono::steady_clock::now();
  const std::vector<Search> searches = parse_searches(call.body, call.description->schema);
  const SparseIndex index = call.description->schema.sparse_index().value_or(SparseIndex());
  SearchAnswer answer;
  const Lease collection = call.open();
  if (!collection) {
    for (const Search& search : searches) answer.add(search, {}, {});
    return {200, answer.finish()};
  }
  check_searches(searches, *collection);
  for (const Search& search : searches) {
    if (answer.bytes() > kLargestAnswer)
      refuse_argument("the answer is over 128 MiB; ask for fewer records at a time");
    const bool is_sparse = std::ranges::any_of(knns_of(search), [](const Knn& knn) {
      return std::holds_alternative<SparseVector>(knn.query);
    });
    const auto run = [&](const SelectedRecords& records) {
      const std::vector<Ranked> page = ranked_page(search, records, index.is_bm25);
      std::vector<std::string> keys;
      keys.reserve(page.size());
      for (const Ranked& one : page) keys.push_back(one.key);
      answer.add(search, page, records.get(keys, {selected_parts(search)}));
    };
    collection->with_selection({.where = search.filter},
                               is_sparse ? std::optional(index.key) : std::nullopt, run);
    if (is_sparse) collection.reweigh();
  }
  collection.opened().query_times.add(
      std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count());
  return {200, answer.finish()};
}

}  // namespace vecmend::server
