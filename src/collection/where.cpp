// Makes a filter's clauses, from JSON or from values.

#include <algorithm>
#include <array>
#include <cmath>
#include <nlohmann/json.hpp>
#include <utility>

#include "collection/clause.h"
#include "support/text.h"

namespace vecmend {
namespace {

using SharedClause = std::shared_ptr<const Clause>;

constexpr std::size_t kLongestWhere = std::size_t{4} << 20;
constexpr std::size_t kDeepestWhere = 32;
constexpr std::size_t kMostClauses = 1000;
/// Each may read every document.
constexpr std::size_t kMostTextTests = 16;

[[noreturn]] void refuse_depth() {
  throw InvalidArgument(text("where: it nests over ", kDeepestWhere, " deep"));
}

/// What follows an operator: one value or a list, each as encode_value() gives it.
struct Operand {
  std::vector<std::string> values{};
  bool is_list = false;

  [[nodiscard]] bool is(TermType type) const {
    return !is_list && values[0][0] == static_cast<char>(type);
  }
};

Clause test_of_text(const std::string& name, std::string_view verb, const Operand& operand,
                    const Where::RegexCompiler& regex) {
  const bool is_pattern = verb == "$regex" || verb == "$not_regex";
  if (!is_pattern && verb != "$contains" && verb != "$not_contains")
    throw InvalidArgument(
        "a document takes $contains, $not_contains, $regex, $not_regex or $exists");
  if (!operand.is(TermType::kString)) throw InvalidArgument(text(verb, " needs a string"));
  const std::string sought = operand.values[0].substr(1);
  Clause clause{.kind = Clause::Kind::kDocument,
                .is_negated = verb.starts_with("$not"),
                .test = !is_pattern ? test_for_substring(sought)
                        : regex     ? regex(sought)
                                    : test_for_pattern(sought),
                .test_name = (is_pattern ? '~' : '=') + sought,
                .text_tests = 1};
  if (name == "#document") return clause;
  clause.kind = Clause::Kind::kField;
  clause.ranges = {TermRange::starting_with(field_prefix(name, TermType::kString))};
  return clause;
}

Clause test_of_presence(const std::string& name, const Operand& operand) {
  if (!operand.is(TermType::kBoolean)) throw InvalidArgument("$exists needs true or false");
  const bool is_negated = operand.values[0] == encode_value(false);
  if (name != "#document") return {Clause::Kind::kField, is_negated, {}, {terms_of_field(name)}};
  return {.kind = Clause::Kind::kDocument,
          .is_negated = is_negated,
          .test = test_for_substring(""),
          .text_tests = 1};
}

Clause test_of_order(const std::string& name, std::string_view verb, const Operand& operand) {
  if (!operand.is(TermType::kNumber) && !operand.is(TermType::kString))
    throw InvalidArgument(text(verb, " needs a number or a string"));
  const std::string prefix = field_prefix(name);
  TermRange range = TermRange::starting_with(prefix + operand.values[0][0]);
  const TermRange equal = TermRange::only(prefix + operand.values[0]);
  if (verb.starts_with("$lt")) {
    range.last = verb == "$lt" ? equal.first : equal.last;
  } else {
    range.first = verb == "$gt" ? equal.last : equal.first;
  }
  return {.kind = Clause::Kind::kField, .ranges = {range}, .bounded = prefix};
}

Clause test_of_equality(const std::string& name, std::string_view verb, Operand operand) {
  if (operand.is_list != (verb == "$in" || verb == "$nin"))
    throw InvalidArgument(operand.is_list ? "a list needs $in or $nin"
                                          : text(verb, " needs a list"));
  std::vector<std::string>& values = operand.values;
  std::ranges::sort(values);
  values.erase(std::unique(values.begin(), values.end()), values.end());
  if (!values.empty() && values.front()[0] != values.back()[0])
    throw InvalidArgument("the values of a list must be of one type");
  const std::string prefix =
      verb.ends_with("contains") ? field_prefix(name, TermType::kList) : field_prefix(name);
  if (prefix.size() * values.size() > 16 * kLongestWhere)
    throw InvalidArgument("the list is too long for a field with so long a name");
  Clause clause{Clause::Kind::kField, verb.starts_with("$n")};
  for (const std::string& value : values) clause.ranges.push_back(TermRange::only(prefix + value));
  return clause;
}

Clause test_of(const std::string& name, std::string_view verb, Operand operand,
               const Where::RegexCompiler& regex) {
  const auto is_one_of = [verb](std::initializer_list<std::string_view> verbs) {
    return std::ranges::count(verbs, verb) > 0;
  };
  if (verb == "$exists") return test_of_presence(name, operand);
  if (name == "#document" || is_one_of({"$regex", "$not_regex"}))
    return test_of_text(name, verb, operand, regex);
  if (is_one_of({"$lt", "$lte", "$gt", "$gte"})) return test_of_order(name, verb, operand);
  if (is_one_of({"$eq", "$ne", "$in", "$nin", "$contains", "$not_contains"}))
    return test_of_equality(name, verb, std::move(operand));
  throw InvalidArgument(
      "the operators are $eq, $ne, $lt, $lte, $gt, $gte, $in, $nin, $contains, $not_contains, "
      "$regex, $not_regex and $exists");
}

/// Each bound of a narrow range may admit most records, so bounds on one field are made one.
void add_requirement(Clause& all, const SharedClause& part) {
  if (part->kind == Clause::Kind::kAll) {
    for (const SharedClause& inner : part->parts) add_requirement(all, inner);
    return;
  }
  const auto other = std::ranges::find(all.parts, part->bounded, &Clause::bounded);
  if (part->bounded.empty() || other == all.parts.end()) return all.parts.push_back(part);
  Clause both = **other;
  TermRange& range = both.ranges[0];
  range.first = std::max(range.first, part->ranges[0].first);
  range.last = std::max(range.first, std::min(range.last, part->ranges[0].last));
  *other = std::make_shared<const Clause>(std::move(both));
}

/// Gathers the parts of $and or $or. A null part admits everything, and so may the result.
class Junction {
 public:
  explicit Junction(Clause::Kind kind) : joined_{kind} {}

  void add(const SharedClause& part) {
    joined_.clauses += part ? part->clauses : 1;
    if (joined_.clauses > kMostClauses)
      throw InvalidArgument(text("where: it has over ", kMostClauses, " clauses"));
    has_empty_part_ |= !part;
    if (!part) return;
    joined_.depth = std::max(joined_.depth, part->depth + 1);
    joined_.text_tests += part->text_tests;
    if (joined_.depth > kDeepestWhere) refuse_depth();
    if (joined_.text_tests > kMostTextTests)
      throw InvalidArgument(
          text("where: it has over ", kMostTextTests, " clauses on documents or patterns"));
    joined_.kind == Clause::Kind::kAll ? add_requirement(joined_, part)
                                       : joined_.parts.push_back(part);
  }

  SharedClause finish() {
    const bool admits_all =
        joined_.kind == Clause::Kind::kAll ? joined_.parts.empty() : has_empty_part_;
    return admits_all ? nullptr : std::make_shared<const Clause>(std::move(joined_));
  }

 private:
  Clause joined_;
  bool has_empty_part_ = false;
};

/// Builds a document as the library's own parser would, but bounds its depth, and keeps an integer
/// that is too large for int64 exact, as an encoded value.
class WhereReader final : public nlohmann::json_sax<nlohmann::json> {
 public:
  using Json = nlohmann::json;

  explicit WhereReader(Json& root) : root_(root) {}

  bool null() override { return put(nullptr); }
  bool boolean(bool value) override { return put(value); }
  bool number_integer(std::int64_t value) override { return put(value); }
  bool number_unsigned(std::uint64_t value) override {
    return std::in_range<std::int64_t>(value)
               ? put(static_cast<std::int64_t>(value))
               : number_float(static_cast<double>(value), std::to_string(value));
  }
  bool number_float(double value, const std::string& digits) override {
    if (digits.find_first_not_of("-0123456789") != std::string::npos) return put(value);
    const std::string encoded = encode_huge_integer(digits, value);
    return put(Json::binary({encoded.begin(), encoded.end()}));
  }
  bool string(std::string& value) override { return put(std::move(value)); }
  bool binary(binary_t& /*value*/) override { return false; }
  bool start_object(std::size_t /*size*/) override { return open(Json::object()); }
  bool start_array(std::size_t /*size*/) override { return open(Json::array()); }
  bool key(std::string& name) override {
    key_ = std::move(name);
    return true;
  }
  bool end_object() override { return end_array(); }
  bool end_array() override {
    open_.pop_back();
    return true;
  }
  bool parse_error(std::size_t /*at*/, const std::string& /*token*/,
                   const Json::exception& /*error*/) override {
    return false;
  }

 private:
  Json& next_place() {
    if (open_.empty()) return root_;
    return open_.back()->is_array() ? open_.back()->emplace_back() : (*open_.back())[key_];
  }
  bool put(Json value) {
    next_place() = std::move(value);
    return true;
  }
  // A clause is an object in a list, and the last has an operator and a list of its own.
  bool open(Json empty) {
    if (open_.size() > 2 * kDeepestWhere + 3) refuse_depth();
    open_.push_back(&(next_place() = std::move(empty)));
    return true;
  }

  Json& root_;
  std::vector<Json*> open_;
  std::string key_;
};

class WhereParser {
 public:
  using Json = nlohmann::json;

  explicit WhereParser(const Where::RegexCompiler& regex) : regex_(regex) {}

  [[nodiscard]] SharedClause parse(const Json& clause) const {
    if (!clause.is_object()) refuse(clause, "a clause is an object, such as {\"year\": 1969}");
    return all_in(clause, [&](const std::string& name, const Json& operand) {
      if (name == "$and" || name == "$or") return joined(clause, name, operand);
      if (name.starts_with('$'))
        refuse(clause, "only $and and $or join clauses, and other operators follow a field");
      if (!operand.is_object()) return test(clause, name, "$eq", operand);
      if (operand.empty()) refuse(clause, "a field needs a value or an operator");
      return all_in(operand, [&](const std::string& verb, const Json& value) {
        return test(clause, name, verb, value);
      });
    });
  }

 private:
  [[noreturn]] static void refuse(const Json& clause, std::string_view why) {
    constexpr std::size_t kMostShown = 160;
    const std::string shown = clause.dump(-1, ' ', true);
    throw InvalidArgument(text("where: in ", shown.substr(0, kMostShown),
                               shown.size() > kMostShown ? "..." : "", ": ", why));
  }

  static SharedClause all_in(
      const Json& object,
      const std::function<SharedClause(const std::string&, const Json&)>& parse_member) {
    if (object.size() == 1) return parse_member(object.begin().key(), object.front());
    Junction all(Clause::Kind::kAll);
    for (const auto& member : object.items()) all.add(parse_member(member.key(), member.value()));
    return all.finish();
  }

  [[nodiscard]] SharedClause joined(const Json& clause, const std::string& verb,
                                    const Json& parts) const {
    if (!parts.is_array() || parts.empty()) refuse(clause, verb + " needs a list of clauses");
    Junction junction(verb == "$and" ? Clause::Kind::kAll : Clause::Kind::kAny);
    for (const Json& part : parts) junction.add(parse(part));
    return junction.finish();
  }

  static std::string encoded(const Json& value) {
    if (value.is_boolean()) return encode_value(value.get<bool>());
    if (value.is_number_integer()) return encode_value(value.get<std::int64_t>());
    if (value.is_number()) return encode_value(value.get<double>());
    if (value.is_string()) return encode_value(value.get<std::string>());
    if (value.is_binary()) return {value.get_binary().begin(), value.get_binary().end()};
    throw InvalidArgument(text("a value is a string, a number or a boolean",
                               value.is_null() ? "; $exists tests for a field" : ""));
  }

  [[nodiscard]] SharedClause test(const Json& clause, const std::string& name,
                                  const std::string& verb, const Json& value) const {
    try {
      Operand operand{.is_list = value.is_array()};
      for (const Json& item : operand.is_list ? std::span(value.get_ref<const Json::array_t&>())
                                              : std::span(&value, 1))
        operand.values.push_back(encoded(item));
      return std::make_shared<const Clause>(test_of(name, verb, std::move(operand), regex_));
    } catch (const InvalidArgument& error) {
      refuse(clause, error.what());
    }
  }

  const Where::RegexCompiler& regex_;
};

struct ToOperand {
  Operand operator()(std::monostate /*none*/) const {
    throw InvalidArgument("a value is a string, a number or a boolean");
  }
  Operand operator()(const std::vector<FieldItem>& items) const {
    Operand operand{.is_list = true};
    for (const FieldItem& item : items) operand.values.push_back(checked(item));
    return operand;
  }
  Operand operator()(const auto& value) const { return {{checked(value)}}; }

  static std::string checked(const FieldItem& item) {
    if (const auto* real = std::get_if<double>(&item); real != nullptr && !std::isfinite(*real))
      throw InvalidArgument("a number must be finite");
    return encode_value(item);
  }
};

SharedClause junction_of(Clause::Kind kind, std::span<const Where> parts) {
  Junction junction(kind);
  for (const Where& part : parts) junction.add(Clause::of(part));
  return junction.finish();
}

}  // namespace

Where::Where(std::string json, const RegexCompiler& regex) : json_(std::move(json)) {
  if (json_.size() > kLongestWhere) throw InvalidArgument("where: it is over 4 MiB long as JSON");
  nlohmann::json parsed;
  WhereReader reader(parsed);
  if (!nlohmann::json::sax_parse(json_, &reader))
    throw InvalidArgument("where: it is not valid JSON, or has a number that is not finite");
  root_ = WhereParser(regex).parse(parsed);
}

Where Where::field(const std::string& name, std::string_view verb, const FieldValue& value,
                   const RegexCompiler& regex) {
  constexpr std::size_t kMostShown = 80;
  Where where;
  try {
    where.root_ =
        std::make_shared<const Clause>(test_of(name, verb, std::visit(ToOperand(), value), regex));
  } catch (const InvalidArgument& error) {
    const std::string shown = nlohmann::json(name.substr(0, kMostShown))
                                  .dump(-1, ' ', true, nlohmann::json::error_handler_t::replace);
    throw InvalidArgument(text("where: at the field ", shown, ": ", error.what()));
  }
  return where;
}

Where Where::key(std::string_view verb, const FieldValue& value) {
  if (verb != "$eq" && verb != "$ne" && verb != "$in" && verb != "$nin")
    throw InvalidArgument("where: a key takes $eq, $ne, $in or $nin");
  Where where = field("#id", verb, value);
  Clause clause = *where.root_;
  clause.kind = Clause::Kind::kKey;
  const std::string prefix = field_prefix("#id", TermType::kString);
  for (TermRange& range : clause.ranges) {
    if (!range.first.starts_with(prefix)) throw InvalidArgument("where: a key is a string");
    range = TermRange::only(range.first.substr(prefix.size()));
  }
  where.root_ = std::make_shared<const Clause>(std::move(clause));
  return where;
}

Where Where::all(std::span<const Where> parts) {
  Where where;
  where.root_ = junction_of(Clause::Kind::kAll, parts);
  return where;
}

Where Where::any(std::span<const Where> parts) {
  if (parts.empty()) throw InvalidArgument("where: $or needs a list of clauses");
  Where where;
  where.root_ = junction_of(Clause::Kind::kAny, parts);
  return where;
}

}  // namespace vecmend
