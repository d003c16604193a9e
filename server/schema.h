#pragma once

// Chroma's schemas, which say what is indexed for each key of the metadata, and how. A collection
// indexes every field anyway, so a schema only declares the key of sparse vectors, and forbids some
// filters. Everything here throws a Refusal.

#include <nlohmann/json.hpp>
#include <optional>
#include <string>
#include <string_view>

namespace vecmend::server {

using Json = nlohmann::json;

struct SparseIndex {
  std::string key;
  /// Whether queries are weighted by inverse document frequency.
  bool is_bm25 = false;
};

class Schema {
 public:
  /// Chroma's default.
  Schema() = default;
  /// As a client gives it, or as declared() does. Null is the default.
  explicit Schema(const Json& given);

  /// The settings of the vector index in what a client gave, which are not kept here. Null if it
  /// has none.
  static Json vector_settings(const Json& given);

  /// Null if it declares nothing.
  [[nodiscard]] const Json& declared() const { return declared_; }
  [[nodiscard]] std::optional<SparseIndex> sparse_index() const;

  /// Refuses a filter on a key whose index for values of this type is turned off. The type is
  /// "string", "int", "float" or "bool".
  void check_filter(std::string_view key, const std::string& type) const;

  /// In full, with these settings of the vector index.
  [[nodiscard]] Json for_client(Json vectors) const;

 private:
  Json declared_;
};

}  // namespace vecmend::server
