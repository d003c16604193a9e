#include "rank_expression.h"

#include <algorithm>
#include <array>
#include <cmath>

#include "record_requests.h"
#include "storage/arithmetic.h"

namespace vecmend::server {
namespace {

// docs/search-api.md states these.
constexpr std::size_t kMostNodes = 256;
constexpr std::size_t kDeepestExpression = 32;
constexpr std::size_t kMostKnns = 32;

enum class Operands : std::uint8_t { kOne, kLeftAndRight, kList };

struct Operator {
  std::string_view name;
  Operands operands;
  float (*apply)(float, float);
};

constexpr auto kOperators = std::to_array<Operator>({
    {"$abs", Operands::kOne, [](float a, float) { return std::fabs(a); }},
    {"$exp", Operands::kOne, [](float a, float) { return std::exp(a); }},
    {"$log", Operands::kOne, [](float a, float) { return std::log(a); }},
    {"$sub", Operands::kLeftAndRight, [](float a, float b) { return a - b; }},
    {"$div", Operands::kLeftAndRight, [](float a, float b) { return a / b; }},
    {"$sum", Operands::kList, [](float a, float b) { return a + b; }},
    {"$mul", Operands::kList, [](float a, float b) { return a * b; }},
    {"$min", Operands::kList, [](float a, float b) { return std::fmin(a, b); }},
    {"$max", Operands::kList, [](float a, float b) { return std::fmax(a, b); }},
});

Knn knn_of(dom::element json) {
  const Fields fields(json, "$knn");
  Knn knn;
  const dom::element query = fields.need("query");
  if (query.is_object()) {
    knn.query = sparse_vector_of(query);
  } else if (query.is_array()) {
    append_embedding(query, "$knn: query", std::get<std::vector<float>>(knn.query));
  } else {
    refuse_shape("$knn: query: expected a vector or a sparse vector; the client embeds any text");
  }
  if (const auto key = fields.find("key"))
    knn.key = as<std::string_view>(*key, "$knn: key", "a string");
  knn.limit = fields.count("limit").value_or(knn.limit);
  if (const auto otherwise = fields.find("default"))
    knn.otherwise = saturate(as<double>(*otherwise, "$knn: default", "a number"));
  if (const auto gives_rank = fields.find("return_rank"))
    knn.gives_rank = as<bool>(*gives_rank, "$knn: return_rank", "a boolean");
  return knn;
}

std::vector<dom::element> operands_in(dom::element json, const Operator& verb) {
  if (verb.operands == Operands::kOne) return {json};
  if (verb.operands == Operands::kLeftAndRight) {
    const Fields fields(json, verb.name);
    return {fields.need("left"), fields.need("right")};
  }
  std::vector<dom::element> operands;
  for (const dom::element operand : as<dom::array>(json, verb.name, "a list")) {
    if (operands.size() <= kMostNodes) operands.push_back(operand);
  }
  if (operands.empty()) refuse_argument("rank: ", verb.name, " needs at least one operand");
  return operands;
}

}  // namespace

std::size_t RankExpression::parse(dom::element json, std::size_t depth) {
  if (nodes_.size() == kMostNodes || depth > kDeepestExpression) {
    refuse_argument("rank: an expression has at most ", kMostNodes, " parts, and is at most ",
                    kDeepestExpression, " deep");
  }
  const auto object = as<dom::object>(json, "rank", "an object");
  if (object.size() != 1) refuse_shape("rank: each part names exactly one operator");
  const dom::key_value_pair part = *object.begin();
  const std::size_t number = nodes_.size();
  nodes_.emplace_back();
  Node node;
  if (part.key == "$val") {
    node.constant = saturate(as<double>(part.value, "$val", "a number"));
  } else if (part.key == "$knn") {
    if (searches_.size() == kMostKnns)
      refuse_argument("rank: an expression has at most ", kMostKnns, " of $knn");
    node.search = searches_.size();
    searches_.push_back(knn_of(part.value));
  } else {
    const auto* verb = std::ranges::find(kOperators, part.key, &Operator::name);
    if (verb == kOperators.end())
      refuse_shape("rank: the operators are $knn, $val, $sum, $sub, $mul, $div, $abs, $exp, $log, ",
                   "$min and $max");
    node.operation = verb->apply;
    node.is_unary = verb->operands == Operands::kOne;
    for (const dom::element operand : operands_in(part.value, *verb))
      node.operands.push_back(parse(operand, depth + 1));
  }
  nodes_[number] = std::move(node);
  return number;
}

float RankExpression::value(std::size_t number, std::span<const float> scores) const {
  const Node& node = nodes_[number];
  if (node.operands.empty()) return node.search ? scores[*node.search] : node.constant;
  float result = value(node.operands.front(), scores);
  for (const std::size_t operand : std::span(node.operands).subspan(1))
    result = node.operation(result, value(operand, scores));
  return node.is_unary ? node.operation(result, 0) : result;
}

}  // namespace vecmend::server
