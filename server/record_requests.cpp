#include "record_requests.h"

#include <algorithm>
#include <array>
#include <cstring>
#include <limits>

#include "base64.h"
#include "collection/sparse_field.h"
#include "filter.h"
#include "message.h"
#include "storage/arithmetic.h"

namespace vecmend::server {

void append_embedding(dom::element row, std::string_view name, std::vector<float>& values) {
  if (!row.is_string()) {
    const auto numbers = as<dom::array>(row, name, "lists of numbers, or base64");
    if (numbers.size() > kMaxDim)
      refuse_argument(name, ": a vector has at most ", kMaxDim, " values");
    for (const dom::element number : numbers)
      values.push_back(static_cast<float>(as<double>(number, name, "numbers")));
    return;
  }
  const std::optional<std::string> bytes = from_base64(row.get_string().value_unsafe());
  if (!bytes || bytes->empty() || bytes->size() % sizeof(float) != 0)
    refuse_argument(name, ": a string must be base64 of float32 values");
  values.resize(values.size() + bytes->size() / sizeof(float));
  std::memcpy(&values[values.size() - bytes->size() / sizeof(float)], bytes->data(), bytes->size());
}

Embeddings embeddings_of(dom::element value, std::string_view name) {
  Embeddings all;
  for (const dom::element row : list_of(value, name, kLargestBatch)) {
    const std::size_t before = all.values.size();
    append_embedding(row, name, all.values);
    const std::size_t dim = all.values.size() - before;
    if (before == 0) all.dim = dim;
    if (dim == 0 || dim > kMaxDim)
      refuse_argument(name, ": a vector has from 1 to ", kMaxDim, " values");
    if (dim != all.dim)
      refuse_argument("Inconsistent dimensions in provided embeddings: ", all.dim, " and ", dim);
  }
  all.view().check(all.dim, name);
  return all;
}

SparseVector sparse_vector_of(dom::element value) {
  // docs/search-api.md states it.
  constexpr std::size_t kMostIndices = 100'000;
  const Fields fields(value, "a sparse vector");
  const std::optional<dom::element> type = fields.find("#type");
  if (!fields.find("indices") ||
      (type && as<std::string_view>(*type, "#type", "a string") != "sparse_vector"))
    refuse_shape("an object here must be a sparse vector, with indices and values");
  SparseVector vector;
  for (const dom::element index : list_of(fields.need("indices"), "indices", kMostIndices)) {
    const auto whole = as<std::uint64_t>(index, "indices", "whole numbers of 0 or more");
    if (whole > std::numeric_limits<std::uint32_t>::max())
      refuse_shape("indices: expected numbers below 2^32");
    vector.indices.push_back(static_cast<std::uint32_t>(whole));
  }
  for (const dom::element number : list_of(fields.need("values"), "values", kMostIndices))
    vector.values.push_back(saturate(as<double>(number, "values", "numbers")));
  if (const auto labels = fields.find("tokens"))
    vector.labels = strings_of(*labels, "tokens", kMostIndices);
  check_sparse(vector);
  return vector;
}

namespace {

constexpr std::size_t kMostIds = 100'000;

template <class Value>
Value metadata_value(dom::element value) {
  std::optional<Value> scalar = scalar_of<Value>(value);
  if (!scalar) refuse_shape("metadatas: expected strings, numbers, booleans or lists of them");
  return std::move(*scalar);
}

/// As in Chroma, a list is of one type, and one fraction makes all its numbers floats.
std::vector<FieldItem> items_of(dom::element list) {
  std::vector<FieldItem> items;
  for (const dom::element item : list_of(list, "metadata values", kMostIds))
    items.push_back(metadata_value<FieldItem>(item));
  const bool has_fraction = std::ranges::any_of(
      items, [](const FieldItem& item) { return std::holds_alternative<double>(item); });
  for (FieldItem& item : items) {
    if (const auto* whole = std::get_if<std::int64_t>(&item); whole != nullptr && has_fraction)
      item = static_cast<double>(*whole);
    if (item.index() != items.front().index())
      refuse_shape("metadatas: the values of a list must be of one type");
  }
  return items;
}

Metadata metadata_of(dom::element value, WriteMode mode, std::size_t row) {
  Metadata metadata;
  if (value.is_null()) return metadata;
  for (const auto field : as<dom::object>(value, "metadatas", "objects")) {
    if (field.key.empty() || field.key.starts_with('#') || field.key.starts_with('$'))
      refuse_argument("Validation error: metadatas: Invalid metadata at index ", row,
                      ": a key cannot be empty, or start with # or $");
    FieldValue& kept = metadata[std::string(field.key)];
    if (field.value.is_array()) {
      kept = items_of(field.value);
    } else if (field.value.is_object()) {
      kept = to_field(sparse_vector_of(field.value));
    } else if (!field.value.is_null() || mode == WriteMode::kAddNew) {
      kept = metadata_value<FieldValue>(field.value);
    }
  }
  return metadata;
}

/// Calls `take(row, value)` for each entry of a list that has one for each id.
void for_each_row(const Body& body, std::string_view name, std::size_t count, const auto& take) {
  if (!body.find(name)) return;
  const dom::array list = list_of(body.need(name), name, kLargestBatch);
  if (list.size() != count)
    refuse_argument("Inconsistent number of IDs, embeddings, documents, URIs and metadatas");
  std::size_t row = 0;
  for (const dom::element value : list) {
    if (!value.is_null()) take(row, value);
    ++row;
  }
}

}  // namespace

Selector ReadRequest::selector() const {
  Selector chosen{.where = where};
  if (ids) chosen.keys = *ids;
  return chosen;
}

bool ReadRequest::includes(std::string_view part) const {
  return std::ranges::count(include, part) > 0;
}

WriteRequest parse_write(const std::string& json, WriteMode mode) {
  const Body body(json);
  WriteRequest write;
  write.ids = strings_of(body.need("ids"), "ids", kLargestBatch);
  const std::size_t count = write.ids.size();
  if (std::ranges::count(write.ids, "") > 0)
    refuse_argument("Empty ID, ID must have at least one character");
  std::size_t embedded = 0;
  for_each_row(body, "embeddings", count, [&](std::size_t, dom::element) { ++embedded; });
  if (mode == WriteMode::kUpdate && embedded > 0 && embedded < count)
    refuse_feature("an update with embeddings for only some of its ids");
  if (mode != WriteMode::kUpdate || embedded > 0)
    write.embeddings = embeddings_of(body.need("embeddings"), "embeddings");
  write.metadata.resize(count);
  write.documents.resize(count);
  for_each_row(body, "metadatas", count, [&](std::size_t row, dom::element value) {
    write.metadata[row] = metadata_of(value, mode, row);
  });
  for_each_row(body, "documents", count, [&](std::size_t row, dom::element value) {
    write.documents[row] = as<std::string_view>(value, "documents", "strings");
  });
  for_each_row(body, "uris", count, [&](std::size_t row, dom::element value) {
    write.metadata[row][kUriField] = std::string(as<std::string_view>(value, "uris", "strings"));
  });
  return write;
}

ReadRequest parse_read(const std::string& json, ReadKind kind, const Schema& schema) {
  constexpr std::array<std::string_view, 5> kParts{"distances", "documents", "embeddings",
                                                   "metadatas", "uris"};
  constexpr std::size_t kDefaultResults = 10;
  const Body body(json);
  ReadRequest read;
  if (body.find("ids")) read.ids = strings_of(body.need("ids"), "ids", kMostIds);
  read.where = filter_of(body, schema);
  read.include = {"documents", "metadatas"};
  if (kind == ReadKind::kQuery) read.include.emplace_back("distances");
  if (body.find("include"))
    read.include = strings_of(body.need("include"), "include", 2 * kParts.size());
  for (const std::string& part : read.include) {
    if (std::ranges::count(kParts, part) == 0)
      refuse_shape(
          "include: expected `distances`, `documents`, `embeddings`, `metadatas` or `uris`");
  }
  if (kind != ReadKind::kQuery) {
    read.limit = body.count("limit");
    read.offset = body.count("offset").value_or(0);
    return read;
  }
  read.queries = embeddings_of(body.need("query_embeddings"), "query_embeddings");
  read.limit = body.count("n_results").value_or(kDefaultResults);
  return read;
}

}  // namespace vecmend::server
