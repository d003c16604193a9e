#include "record_routes.h"

#include <chrono>
#include <limits>
#include <span>

#include "collection/metadata.h"
#include "json_writer.h"
#include "record_requests.h"

namespace vecmend::server {
namespace {

constexpr std::size_t kNoLimit = std::numeric_limits<std::size_t>::max();
/// Other requests are using the other cores, so only a batch this large borrows them.
constexpr std::size_t kQueriesWorthThreads = 64;

void check_dimension(const Collection& collection, const Embeddings& given) {
  const std::size_t dim = collection.options().dim.value();
  if (given.dim > 0 && given.dim != dim)
    refuse_argument("Collection expecting embedding with dimension of ", dim, ", got ", given.dim);
}

Parts parts_for(const ReadRequest& read) {
  return {read.includes("embeddings"), read.includes("metadatas") || read.includes("uris"),
          read.includes("documents"), kLargestAnswer};
}

/// The answer to a query has a list for each of its vectors, and that to a get is just one.
Response answer(const ReadRequest& read, std::span<const Records> answers, bool is_query) {
  JsonWriter out;
  const auto part = [&](const char* name, const auto& write) {
    const bool is_first = std::string_view(name) == "ids";
    out.raw(is_first ? "{\"" : ",\"");
    out.raw(name);
    out.raw("\":");
    if (!is_first && !read.includes(name)) return out.raw("null");
    is_query ? out.list(answers, write) : write(answers.front());
  };
  part("ids", [&](const Records& records) { out.list(records.keys); });
  part("embeddings", [&](const Records& records) {
    const std::size_t dim = records.vectors.size() / std::max<std::size_t>(records.keys.size(), 1);
    std::size_t row = 0;
    out.list(records.keys, [&](const std::string&) {
      out.list(std::span(records.vectors).subspan(dim * row++, dim));
    });
  });
  part("documents", [&](const Records& records) { out.list(records.documents); });
  part("uris", [&](const Records& records) {
    out.list(records.metadata, [&](const Metadata& fields) {
      fields.contains(kUriField) ? out.value(fields.at(kUriField)) : out.raw("null");
    });
  });
  part("metadatas", [&](const Records& records) {
    out.list(records.metadata, [&](const Metadata& fields) { out.object(fields, kUriField); });
  });
  if (is_query) part("distances", [&](const Records& records) { out.list(records.distances); });
  out.raw(",\"include\":");
  out.list(read.include);
  out.raw("}");
  return {200, out.finish()};
}

}  // namespace

Response write_records(const RecordCall& call, WriteMode mode) {
  const WriteRequest write = parse_write(call.body, mode);
  check_records(write.batch());  // before a first write can fix the dimension
  if (Collection* collection =
          call.registry.open(call.found, mode == WriteMode::kUpdate ? 0 : write.embeddings.dim)) {
    check_dimension(*collection, write.embeddings);
    collection->upsert(write.batch(), mode);
  }
  return {mode == WriteMode::kAddNew ? 201 : 200};
}

Response delete_records(const RecordCall& call) {
  const ReadRequest read = parse_read(call.body, ReadKind::kDelete);
  const bool has_filter = !read.where.empty();
  if (!has_filter && read.ids && read.ids->empty())
    refuse_argument("Validation error: ids, where: Either ids or where must be specified");
  if (!has_filter && read.limit)
    refuse_argument(
        "Validation error: limit, where: limit can only be specified when a where clause is "
        "provided");
  Collection* collection = has_filter || read.ids ? call.registry.open(call.found) : nullptr;
  return {200, text(R"({"deleted":)",
                    collection != nullptr
                        ? collection->remove(read.selector(), read.limit.value_or(kNoLimit))
                        : 0,
                    "}")};
}

Response get_records(const RecordCall& call) {
  const ReadRequest read = parse_read(call.body, ReadKind::kGet);
  Records records;
  if (const Collection* collection = call.registry.open(call.found))
    records = collection->get(read.selector(),
                              {parts_for(read), read.offset,
                               std::min(read.limit.value_or(kNoLimit), kMostResults + 1), true});
  if (records.keys.size() > kMostResults)
    refuse_argument("an answer may hold at most ", kMostResults,
                    " records; page with limit and offset");
  return answer(read, {&records, 1}, false);
}

Response query_records(const RecordCall& call) {
  const auto start = std::chrono::steady_clock::now();
  const ReadRequest read = parse_read(call.body, ReadKind::kQuery);
  const VectorsView queries = read.queries.view();
  std::vector<Records> answers(queries.rows());
  if (const Collection* collection = call.registry.open(call.found);
      collection != nullptr && queries.rows() > 0) {
    check_dimension(*collection, read.queries);
    const std::size_t k =
        std::min(read.limit.value(), std::max<std::size_t>(collection->size(), 1));
    if (k > kMostResults / queries.rows())
      refuse_argument("a request may ask for at most ", kMostResults, " results in all");
    answers = collection->search(queries, {k, read.selector(), {}, parts_for(read)},
                                 {queries.rows() < kQueriesWorthThreads ? 1U : 0U});
  }
  Response response = answer(read, answers, true);
  call.found.served->query_times.add(
      std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count());
  return response;
}

Response count_records(const RecordCall& call) {
  const Collection* collection = call.registry.open(call.found);
  return {200, text(collection != nullptr ? collection->size() : 0)};
}

}  // namespace vecmend::server
