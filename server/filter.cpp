#include "filter.h"

#include <re2/re2.h>

#include <algorithm>
#include <bit>
#include <memory>

namespace vecmend::server {
namespace {

constexpr std::string_view kDocumentField = "#document";
constexpr std::size_t kLongestPattern = 1024;
constexpr std::size_t kMostValues = 1'000'000;

std::function<bool(std::string_view)> compile_pattern(const std::string& pattern) {
  if (pattern.size() > kLongestPattern)
    refuse_argument("a pattern has at most ", kLongestPattern, " bytes");
  RE2::Options options(RE2::Quiet);
  options.set_max_mem(std::int64_t{2} << 20);
  const auto compiled = std::make_shared<const RE2>(pattern, options);
  if (!compiled->ok()) refuse_argument("Regex syntax error: ", compiled->error());
  return [compiled](std::string_view document) {
    return RE2::PartialMatch({document.data(), document.size()}, *compiled);
  };
}

template <class... Parts>
[[noreturn]] void refuse_clause(std::string_view name, const Parts&... why) {
  constexpr std::size_t kMostShown = 160;
  refuse_argument("Invalid where clause: at ", name.substr(0, kMostShown), ": ", why...);
}

bool is_among(std::string_view verb, std::initializer_list<std::string_view> verbs) {
  return std::ranges::count(verbs, verb) > 0;
}

template <class Value>
Value operand_of(std::string_view name, dom::element value) {
  std::optional<Value> scalar = scalar_of<Value>(value);
  if (!scalar) {
    refuse_clause(name, value.is_array() ? "a list needs $in or $nin, and cannot hold lists"
                                         : "a value is a string, a number or a boolean");
  }
  return std::move(*scalar);
}

std::vector<FieldItem> operands_of(std::string_view name, dom::element value) {
  dom::array list;
  if (value.get(list) != simdjson::SUCCESS || list.size() == 0 || list.size() > kMostValues)
    refuse_clause(name, "$in and $nin need a list of at least one value, and at most ",
                  kMostValues);
  const dom::element first = *list.begin();
  std::vector<FieldItem> items;
  for (const dom::element item : list) {
    items.push_back(operand_of<FieldItem>(name, item));
    if (item.type() != first.type() && !(item.is_number() && first.is_number()))
      refuse_clause(name, "the values of a list must be of one type");
  }
  return items;
}

/// What a schema calls the type of an operand, or of its items.
const char* type_of(dom::element operand) {
  if (operand.is_array()) operand = *operand.get_array().value_unsafe().begin();
  if (operand.is_string()) return "string";
  if (operand.is_bool()) return "bool";
  return operand.is_int64() ? "int" : "float";
}

Where test_of(std::string_view name, std::string_view verb, dom::element operand,
              const Schema& schema) {
  const bool is_range = is_among(verb, {"$lt", "$lte", "$gt", "$gte"});
  const bool takes_list = is_among(verb, {"$in", "$nin"});
  if (name == kDocumentField) {
    if (!operand.is_string() ||
        !is_among(verb, {"$contains", "$not_contains", "$regex", "$not_regex"}))
      refuse_clause(name, "a document takes $contains, $not_contains, $regex or $not_regex, ",
                    "and a string");
  } else if (!is_range && !takes_list &&
             !is_among(verb, {"$eq", "$ne", "$contains", "$not_contains"})) {
    refuse_clause(name, "the operators are $eq, $ne, $lt, $lte, $gt, $gte, $in, $nin, $contains ",
                  "and $not_contains");
  }
  if (is_range && !operand.is_number()) refuse_clause(name, verb, " needs a number");
  const FieldValue value =
      takes_list ? operands_of(name, operand) : operand_of<FieldValue>(name, operand);
  if (name == "#id") return Where::key(verb, value);
  schema.check_filter(name, type_of(operand));
  return Where::field(std::string(name), verb, value, compile_pattern);
}

dom::key_value_pair only_entry(dom::element clause, std::string_view inside) {
  dom::object object;
  if (clause.get(object) != simdjson::SUCCESS || object.size() != 1)
    refuse_clause(inside, "a clause names exactly one field or operator; join several with $and");
  return *object.begin();
}

/// In `where_document` the field goes without saying.
Where parse_clause(dom::element clause, std::string_view inside, bool is_on_documents,
                   const Schema& schema) {
  const auto [name, operand] = only_entry(clause, inside);
  if (name == "$and" || name == "$or") {
    dom::array list;
    if (operand.get(list) != simdjson::SUCCESS || list.size() == 0)
      refuse_clause(name, "it needs a list of clauses");
    // Joining whenever the count doubles meets the limit on clauses long before a long list ends.
    const auto join = name == "$and" ? Where::all : Where::any;
    std::vector<Where> parts;
    for (const dom::element part : list) {
      parts.push_back(parse_clause(part, name, is_on_documents, schema));
      if (std::has_single_bit(parts.size())) join(parts);
    }
    return join(parts);
  }
  if (is_on_documents) return test_of(kDocumentField, name, operand, schema);
  if (name.starts_with('$'))
    refuse_clause(name, "only $and and $or join clauses, and other operators follow a field");
  if (!operand.is_object()) return test_of(name, "$eq", operand, schema);
  const auto [verb, value] = only_entry(operand, name);
  return test_of(name, verb, value, schema);
}

}  // namespace

Where parse_where(dom::element clause, const Schema& schema) {
  return parse_clause(clause, "where", false, schema);
}

Where filter_of(const Body& body, const Schema& schema) {
  std::vector<Where> parts;
  if (const auto fields = body.find("where")) parts.push_back(parse_where(*fields, schema));
  if (const auto documents = body.find("where_document"))
    parts.push_back(parse_clause(*documents, "where_document", true, schema));
  return parts.size() == 1 ? parts.front() : Where::all(parts);
}

}  // namespace vecmend::server
