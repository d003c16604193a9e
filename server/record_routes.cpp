#include "record_routes.h"

#include <chrono>
#include <limits>
#include <span>

#include "collection/metadata.h"
#include "json_writer.h"
#include "record_requests.h"
#include "slow_log.h"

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

QueryOptions options_for(const ReadRequest& query) {
  return {query.limit.value(), query.selector(), {}, parts_for(query)};
}

std::function<void()> slow_query_logger(const RecordCall& call, ReadRequest read,
                                        QueryTimes times) {
  return
      [&registry = call.registry, description = call.description, query = std::move(read), times] {
        try {
          log_line(slow_query_line(*description, *registry.open(description->id),
                                   query.queries.view(), options_for(query), times));
        } catch (const std::exception&) {
          log_line(text("slow query: one to ", description->name, " can no longer be explained"));
        }
      };
}

}  // namespace

Response write_records(const RecordCall& call, WriteMode mode) {
  const WriteRequest write = parse_write(call.body, mode);
  // A first write that is refused must not fix the dimension.
  if (!call.description->options.dim) check_records(write.batch());
  if (const Lease collection = call.open(mode == WriteMode::kUpdate ? 0 : write.embeddings.dim)) {
    check_dimension(*collection, write.embeddings);
    collection->upsert(write.batch(), mode);
    collection.reweigh();
  }
  return {mode == WriteMode::kAddNew ? 201 : 200};
}

Response delete_records(const RecordCall& call) {
  const ReadRequest read = parse_read(call.body, ReadKind::kDelete, call.description->schema);
  const bool has_filter = !read.where.empty();
  if (!has_filter && read.ids && read.ids->empty())
    refuse_argument("Validation error: ids, where: Either ids or where must be specified");
  if (!has_filter && read.limit)
    refuse_argument(
        "Validation error: limit, where: limit can only be specified when a where clause is "
        "provided");
  const Lease collection = has_filter || read.ids ? call.open() : Lease();
  const std::size_t deleted = collection
                                  ? call.registry.eraser().remove(collection, read.selector(),
                                                                  read.limit.value_or(kNoLimit))
                                  : 0;
  return {200, text(R"({"deleted":)", deleted, "}")};
}

Response get_records(const RecordCall& call) {
  const ReadRequest read = parse_read(call.body, ReadKind::kGet, call.description->schema);
  Records records;
  if (const Lease collection = call.open())
    records = collection->get(read.selector(),
                              {parts_for(read), read.offset,
                               std::min(read.limit.value_or(kNoLimit), kMostResults + 1), true});
  if (records.keys.size() > kMostResults)
    refuse_argument("an answer may hold at most ", kMostResults,
                    " records; page with limit and offset");
  return answer(read, {&records, 1}, false);
}

Response query_records(const RecordCall& call) {
  const auto seconds = [start = std::chrono::steady_clock::now()] {
    return std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
  };
  ReadRequest read = parse_read(call.body, ReadKind::kQuery, call.description->schema);
  const VectorsView queries = read.queries.view();
  const double parsing_seconds = seconds();
  const Lease collection = call.open();
  QueryTimes times{.opening_seconds = seconds() - parsing_seconds};
  if (collection) check_dimension(*collection, read.queries);
  if (!collection || queries.rows() == 0 || read.limit == 0U)
    return answer(read, std::vector<Records>(queries.rows()), true);

  read.limit = std::min(read.limit.value(), std::max<std::size_t>(collection->size(), 1));
  if (*read.limit > kMostResults / queries.rows())
    refuse_argument("a request may ask for at most ", kMostResults, " results in all");
  const WorkOptions work{queries.rows() < kQueriesWorthThreads ? 1U : 0U};
  Response response = answer(read, collection->search(queries, options_for(read), work), true);
  times.seconds = seconds();
  collection.opened().query_times.add(times.seconds);
  if (times.seconds >= call.options.slow_query.count())
    response.afterwards = slow_query_logger(call, std::move(read), times);
  return response;
}

Response count_records(const RecordCall& call) {
  const Lease collection = call.open();
  return {200, text(collection ? collection->size() : 0)};
}

}  // namespace vecmend::server
