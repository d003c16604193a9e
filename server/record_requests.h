#pragma once

// The bodies of the requests on records. Each parser throws a Refusal or InvalidArgument.

#include <cstddef>
#include <optional>
#include <string>
#include <vector>

#include "json_body.h"
#include "schema.h"
#include "vecmend/sparse.h"

namespace vecmend::server {

/// A record's URI is kept in this field of its metadata, which no client may name.
inline constexpr const char* kUriField = "#uri";

struct Embeddings {
  std::vector<float> values;
  std::size_t dim = 0;

  [[nodiscard]] VectorsView view() const { return {values, dim}; }
};

/// A vector is a list of numbers, or base64.
void append_embedding(dom::element row, std::string_view name, std::vector<float>& values);
Embeddings embeddings_of(dom::element value, std::string_view name);

SparseVector sparse_vector_of(dom::element value);

struct WriteRequest {
  std::vector<std::string> ids;
  Embeddings embeddings;
  std::vector<Metadata> metadata;
  std::vector<std::optional<std::string>> documents;

  [[nodiscard]] RecordBatch batch() const { return {ids, embeddings.view(), metadata, documents}; }
};

enum class ReadKind { kGet, kQuery, kDelete };

struct ReadRequest {
  std::optional<std::vector<std::string>> ids;
  Where where;
  std::vector<std::string> include;
  std::size_t offset = 0;
  /// For a query, the number of results.
  std::optional<std::size_t> limit;
  Embeddings queries;

  [[nodiscard]] Selector selector() const;
  [[nodiscard]] bool includes(std::string_view part) const;
};

WriteRequest parse_write(const std::string& json, WriteMode mode);
ReadRequest parse_read(const std::string& json, ReadKind kind, const Schema& schema);

}  // namespace vecmend::server
