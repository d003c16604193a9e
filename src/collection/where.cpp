#include <algorithm>
#include <array>
#include <nlohmann/json.hpp>
#include <utility>

#include "collection/clause.h"
#include "support/text.h"
#include "vecmend/collection.h"

namespace vecmend {
namespace {

constexpr std::size_t kLongestWhere = std::size_t{4} << 20;
constexpr int kDeepestWhere = 32;
constexpr std::size_t kMostClauses = 1000;
/// Each reads every document.
constexpr std::size_t kMostDocumentClauses = 16;

struct Operator {
  std::string_view name;
  Clause::Kind kind;
  bool is_negated = false;
  bool takes_list = false;
};

constexpr std::array kOperators{Operator{"$eq", Clause::Kind::kEquals},
                                Operator{"$ne", Clause::Kind::kEquals, true},
                                Operator{"$in", Clause::Kind::kEquals, false, true},
                                Operator{"$nin", Clause::Kind::kEquals, true, true},
                                Operator{"$lt", Clause::Kind::kBelow},
                                Operator{"$lte", Clause::Kind::kAtMost},
                                Operator{"$gt", Clause::Kind::kAbove},
                                Operator{"$gte", Clause::Kind::kAtLeast},
                                Operator{"$contains", Clause::Kind::kContains},
                                Operator{"$not_contains", Clause::Kind::kContains, true}};

class WhereParser {
 public:
  using Json = nlohmann::json;

  explicit WhereParser(const Where::RegexCompiler& regex) : regex_(regex) {}

  Clause parse(const Json& clause, int depth) {
    if (++clauses_ > kMostClauses)
      throw InvalidArgument(text("where: it has over ", kMostClauses, " clauses"));
    if (depth > kDeepestWhere)
      throw InvalidArgument(text("where: it nests over ", kDeepestWhere, " deep"));
    if (!clause.is_object() || clause.size() != 1)
      refuse(clause, "a clause names exactly one field or operator; join several with $and");
    const std::string& name = clause.begin().key();
    const Json& operand = clause.front();
    if (name == "$and" || name == "$or") {
      if (!operand.is_array() || operand.empty()) refuse(clause, name + " needs a list of clauses");
      Clause joined{name == "$and" ? Clause::Kind::kAll : Clause::Kind::kAny};
      for (const Json& part : operand) joined.parts.push_back(parse(part, depth + 1));
      return joined;
    }
    if (name.starts_with('$'))
      refuse(clause, "only $and and $or join clauses, and other operators follow a field");
    if (operand.is_object() && operand.size() != 1)
      refuse(clause, "a field takes exactly one operator; join several with $and");
    const std::string verb = operand.is_object() ? operand.begin().key() : "$eq";
    const Json& value = operand.is_object() ? operand.front() : operand;
    return name == "#document" ? on_document(clause, verb, value) : on_field(clause, verb, value);
  }

 private:
  [[noreturn]] static void refuse(const Json& clause, const std::string& why) {
    constexpr std::size_t kMostShown = 160;
    const std::string shown = clause.dump(-1, ' ', true);
    throw InvalidArgument(text("where: in ", shown.substr(0, kMostShown),
                               shown.size() > kMostShown ? "..." : "", ": ", why));
  }

  static Term term_of(const Json& clause, const Json& value) {
    if (value.is_boolean()) return value.get<bool>();
    if (value.is_number()) return value.get<long double>();
    if (value.is_string()) return value.get<std::string>();
    refuse(clause, value.is_array() ? "a list needs $in or $nin, and cannot hold lists"
                                    : "a value is a string, a number or a boolean");
  }

  static Clause on_field(const Json& clause, const std::string& verb, const Json& value) {
    const auto found = std::ranges::find(kOperators, verb, &Operator::name);
    if (found == kOperators.end())
      refuse(clause,
             "the operators are $eq, $ne, $lt, $lte, $gt, $gte, $in, $nin, $contains and "
             "$not_contains");
    Clause parsed{
        .kind = found->kind, .is_negated = found->is_negated, .field = clause.begin().key()};
    if (found->takes_list) {
      if (!value.is_array() || value.empty())
        refuse(clause, verb + " needs a list of at least one value");
      for (const Json& item : value) {
        parsed.terms.push_back(term_of(clause, item));
        if (parsed.terms.back().index() != parsed.terms.front().index())
          refuse(clause, "the values of a list must be of one type");
      }
      return parsed;
    }
    if (found->kind != Clause::Kind::kEquals && found->kind != Clause::Kind::kContains &&
        !value.is_number())
      refuse(clause, verb + " needs a number");
    parsed.terms.push_back(term_of(clause, value));
    return parsed;
  }

  Clause on_document(const Json& clause, const std::string& verb, const Json& value) {
    if (++document_clauses_ > kMostDocumentClauses)
      throw InvalidArgument(
          text("where: it has over ", kMostDocumentClauses, " clauses on documents"));
    const bool is_regex = regex_ && (verb == "$regex" || verb == "$not_regex");
    if (!value.is_string() || !(is_regex || verb == "$contains" || verb == "$not_contains"))
      refuse(clause, text("a document takes $contains", regex_ ? ", $regex, $not_regex" : "",
                          " or $not_contains, and a string"));
    Clause parsed{.kind = Clause::Kind::kDocument, .is_negated = verb.starts_with("$not")};
    if (is_regex) {
      parsed.matches_document = regex_(value.get<std::string>());
    } else {
      parsed.matches_document = [part = value.get<std::string>()](std::string_view document) {
        return document.find(part) != std::string_view::npos;
      };
    }
    return parsed;
  }

  const Where::RegexCompiler& regex_;
  std::size_t clauses_ = 0;
  std::size_t document_clauses_ = 0;
};

}  // namespace

Where::Where(std::string json, const RegexCompiler& regex) : json_(std::move(json)) {
  using Json = nlohmann::json;
  if (json_.size() > kLongestWhere) throw InvalidArgument("where: it is over 4 MiB long as JSON");
  // A clause is an object in a list, and the last has an operator and a list of its own.
  const auto check_depth = [](int depth, Json::parse_event_t /*event*/, const Json& /*value*/) {
    if (depth > 2 * kDeepestWhere + 3)
      throw InvalidArgument(text("where: it nests over ", kDeepestWhere, " deep"));
    return true;
  };
  // The parser with a callback takes quadratic time over a long list of objects.
  if (std::cmp_greater(std::ranges::count(json_, '{'), kLongestWhere / 256))
    throw InvalidArgument(text("where: it has over ", kMostClauses, " clauses"));
  const Json parsed = Json::parse(json_, check_depth, false);
  if (parsed.is_discarded())
    throw InvalidArgument("where: it is not valid JSON, or has a number that is not finite");
  root_ = std::make_shared<Clause>(WhereParser(regex).parse(parsed, 0));
}

}  // namespace vecmend
