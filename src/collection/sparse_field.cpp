// A sparse vector in a field is a list of two: its number of indices, and a JSON text that starts
// with a mark. Chroma's lists are of one type, so no list of a client's is mistaken for one.

#include "collection/sparse_field.h"

#include <algorithm>
#include <cmath>
#include <functional>
#include <nlohmann/json.hpp>

#include "support/text.h"

namespace vecmend {
namespace {

constexpr std::string_view kSparseMark = "#sparse_vector";

}  // namespace

void check_sparse(const SparseVector& vector) {
  // The product of two, and an inverse frequency, is then a finite float.
  constexpr float kLargestValue = 1e15F;
  const auto& [indices, values, labels] = vector;
  if (values.size() != indices.size() || (!labels.empty() && labels.size() != indices.size())) {
    throw InvalidArgument(text("a sparse vector has ", indices.size(), " indices, but ",
                               values.size(), " values and ", labels.size(), " labels"));
  }
  if (std::ranges::adjacent_find(indices, std::greater_equal()) != indices.end())
    throw InvalidArgument("a sparse vector's indices must be in strictly ascending order");
  if (!std::ranges::all_of(values, [](float value) { return std::fabs(value) <= kLargestValue; }))
    throw InvalidArgument("a sparse vector's values must be from -1e15 to 1e15");
}

FieldValue to_field(const SparseVector& vector) try {
  check_sparse(vector);
  const nlohmann::json parts =
      nlohmann::json::array({vector.indices, vector.values, vector.labels});
  return std::vector<FieldItem>{std::ssize(vector.indices),
                                std::string(kSparseMark) + parts.dump()};
} catch (const nlohmann::json::type_error&) {
  throw InvalidArgument("a sparse vector's labels must be UTF-8");
}

std::optional<SparseVector> sparse_vector_in(const FieldValue& value) try {
  const auto* items = std::get_if<std::vector<FieldItem>>(&value);
  if (items == nullptr || items->size() != 2 ||
      !std::holds_alternative<std::int64_t>(items->front()))
    return std::nullopt;
  const auto* marked = std::get_if<std::string>(&items->back());
  if (marked == nullptr || !marked->starts_with(kSparseMark)) return std::nullopt;
  const auto parts = nlohmann::json::parse(std::string_view(*marked).substr(kSparseMark.size()));
  SparseVector vector{parts.at(0), parts.at(1), parts.at(2)};
  check_sparse(vector);
  return vector;
} catch (const nlohmann::json::exception&) {
  return std::nullopt;
} catch (const InvalidArgument&) {
  return std::nullopt;
}

}  // namespace vecmend
