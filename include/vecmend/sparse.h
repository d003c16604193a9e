#pragma once

// Link with vecmend::collection.

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "vecmend/collection.h"

namespace vecmend {

/// A vector that is zero but at a few indices, such as a model gives for the words of a text.
struct SparseVector {
  /// Ascending.
  std::vector<std::uint32_t> indices;
  /// One for each index, of size at most 1e15.
  std::vector<float> values;
  /// One for each index, or none. They are only kept.
  std::vector<std::string> labels{};
};

/// The vector as the value of a metadata field, which is a list. Throws InvalidArgument.
FieldValue to_field(const SparseVector& vector);
/// Nothing unless to_field() made the value.
std::optional<SparseVector> sparse_vector_in(const FieldValue& value);

struct SparseQuery {
  SparseVector vector;
  std::size_t k = 10;
  /// Whether each value is first multiplied by its index's inverse document frequency, as in BM25.
  bool applies_idf = false;
};

/// Some records of a collection as they are at one moment, for a caller that combines searches.
class SelectedRecords {
 public:
  virtual ~SelectedRecords() = default;

  /// The keys and distances of one query's k nearest.
  [[nodiscard]] virtual Records nearest(VectorsView query, std::size_t k) const = 0;
  /// The keys and scores of exactly the k whose sparse vectors have the greatest dot product. A
  /// record must share an index with the query to be found.
  [[nodiscard]] virtual Records best(const SparseQuery& query) const = 0;
  /// As Collection::get, for those of them that have these keys, or else for all.
  [[nodiscard]] virtual Records get(std::optional<std::span<const std::string>> keys,
                                    const GetOptions& options) const = 0;
};

}  // namespace vecmend
