#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <string_view>
#include <vector>

namespace vecmend {

/// Names a stored vector. Any value will do except kNoId.
using Id = std::int64_t;

/// Pads a row of results when there are fewer than k vectors to return.
inline constexpr Id kNoId = -1;

inline constexpr std::size_t kMaxDim = 16384;

/// Distances are squared L2, 1 - dot and 1 - cosine. A zero vector has cosine 0 with everything.
enum class Metric : std::uint8_t { kL2, kInnerProduct, kCosine };

/// "l2", "ip" or "cosine".
std::string_view to_string(Metric metric);
Metric parse_metric(std::string_view name);

enum class Element : std::uint8_t { kFloat32, kFloat16, kFloat64, kInt8, kUint8, kInt32 };

/// Rows of numbers that somebody else owns. vecmend keeps no view once a call has returned.
class VectorsView {
 public:
  VectorsView() = default;

  /// Float32 rows that lie one after another. Throws unless `values` is a whole number of rows.
  VectorsView(std::span<const float> values, std::size_t dim);

  /// Rows of any element type, `row_bytes` apart. They need no alignment.
  VectorsView(const void* data, Element element, std::size_t rows, std::size_t dim,
              std::size_t row_bytes);

  [[nodiscard]] std::size_t rows() const { return rows_; }
  [[nodiscard]] std::size_t dim() const { return dim_; }
  [[nodiscard]] VectorsView slice(std::size_t first, std::size_t count) const;

  /// Converts one row to float32. `out` has room for dim() values.
  void read(std::size_t row, std::span<float> out) const;

  /// Throws InvalidArgument at the first row that has other than `dim` values, or a value that is
  /// not finite as a float32. The message starts with `name`.
  void check(std::size_t dim, std::string_view name) const;

 private:
  const std::byte* data_ = nullptr;
  Element element_ = Element::kFloat32;
  std::size_t rows_ = 0;
  std::size_t dim_ = 0;
  std::size_t row_bytes_ = 0;
};

/// The answers to a batch of queries: k to a row, nearest first, padded with kNoId at infinity.
struct Neighbours {
  std::size_t k = 0;
  std::vector<Id> ids;
  std::vector<float> distances;

  /// How many vectors were compared with a query, over the whole batch.
  std::uint64_t distance_count = 0;

  [[nodiscard]] std::span<const Id> ids_of(std::size_t query) const {
    return std::span(ids).subspan(query * k, k);
  }
  [[nodiscard]] std::span<const float> distances_of(std::size_t query) const {
    return std::span(distances).subspan(query * k, k);
  }
};

/// The answers to a batch of range queries. Those of query i lie from `offsets[i]` up to
/// `offsets[i + 1]`, nearest first.
struct NeighboursWithin {
  std::vector<std::size_t> offsets;
  std::vector<Id> ids;
  std::vector<float> distances;
};

}  // namespace vecmend
