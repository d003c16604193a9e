#pragma once

// The `rank` of Chroma's Search API, which is arithmetic on the scores of some searches.

#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <variant>
#include <vector>

#include "json_body.h"
#include "vecmend/sparse.h"

namespace vecmend::server {

/// One search within an expression.
struct Knn {
  std::variant<std::vector<float>, SparseVector> query{};
  std::string key = "#embedding";
  std::size_t limit = 16;
  /// The score of a record that it does not find. Without one, such a record is left out.
  std::optional<float> otherwise{};
  /// Whether a record's score is its place, from 0.
  bool gives_rank = false;
};

class RankExpression {
 public:
  /// Throws a Refusal or InvalidArgument.
  explicit RankExpression(dom::element json) { parse(json, 1); }

  [[nodiscard]] std::span<const Knn> searches() const { return searches_; }

  /// Of one record, which has these scores from the searches. As in Chroma, it is in float32.
  [[nodiscard]] float score(std::span<const float> scores) const { return value(0, scores); }

 private:
  using Operation = float (*)(float, float);

  /// It begins with its first operand, or else with a search's score or its constant. An operation
  /// then takes in each further operand, or is applied once if it is unary.
  struct Node {
    float constant = 0;
    std::optional<std::size_t> search{};
    std::vector<std::size_t> operands{};
    Operation operation = nullptr;
    bool is_unary = false;
  };

  /// Returns the number of its node.
  std::size_t parse(dom::element json, std::size_t depth);
  [[nodiscard]] float value(std::size_t number, std::span<const float> scores) const;

  std::vector<Node> nodes_;
  std::vector<Knn> searches_;
};

}  // namespace vecmend::server
