#include "collection/field_index.h"

#include <algorithm>
#include <limits>
#include <utility>
#include <vector>

namespace vecmend {
namespace {

template <class Value>
Term term_from(const Value& value) {
  if (const auto* flag = std::get_if<bool>(&value)) return *flag;
  if (const auto* whole = std::get_if<std::int64_t>(&value))
    return static_cast<long double>(*whole);
  if (const auto* real = std::get_if<double>(&value)) return static_cast<long double>(*real);
  return std::get<std::string>(value);
}

}  // namespace

void FieldIndex::for_each_term(const Metadata& metadata, const auto& visit) {
  for (const auto& [name, value] : metadata) {
    if (const auto* list = std::get_if<std::vector<FieldItem>>(&value)) {
      for (const FieldItem& item : *list) visit(list_items_, name, term_from(item));
    } else {
      visit(values_, name, term_from(value));
    }
  }
}

void FieldIndex::add(Row row, const Metadata& metadata) {
  for_each_term(metadata, [row](Fields& fields, const std::string& name, Term term) {
    Posting& posting = fields[name].try_emplace(std::move(term), Posting{row}).first->second;
    if (!posting.many && posting.only != row) {
      posting.many = std::make_unique<Bitmap>();
      posting.many->add(posting.only);
    }
    if (posting.many) posting.many->add(row);
  });
}

// A list may hold a value twice, so its posting may have gone already.
void FieldIndex::remove(Row row, const Metadata& metadata) {
  for_each_term(metadata, [row](Fields& fields, const std::string& name, const Term& term) {
    Postings& postings = fields[name];
    if (const auto found = postings.find(term); found != postings.end()) {
      const Posting& posting = found->second;
      if (posting.many) posting.many->remove(row);
      if (posting.many ? posting.many->empty() : posting.only == row) postings.erase(found);
    }
    if (postings.empty()) fields.erase(name);
  });
}

Bitmap FieldIndex::rows_for(const Clause& clause) const {
  using Kind = Clause::Kind;
  const Fields& fields = clause.kind == Kind::kContains ? list_items_ : values_;
  const auto field = fields.find(clause.field);
  if (field == fields.end()) return {};
  const Postings& postings = field->second;
  Bitmap rows;
  std::vector<Row> singles;
  const auto take = [&](Postings::const_iterator first, Postings::const_iterator last) {
    for (; first != last; ++first)
      first->second.many ? rows |= *first->second.many : singles.push_back(first->second.only);
  };
  // The numbers lie together, between the booleans and the strings.
  const Term infinity = std::numeric_limits<long double>::infinity();
  const Term minus_infinity = -std::numeric_limits<long double>::infinity();
  for (const Term& term : clause.terms) {
    const auto [equal, above] = postings.equal_range(term);
    if (clause.kind == Kind::kBelow || clause.kind == Kind::kAtMost) {
      take(postings.lower_bound(minus_infinity), clause.kind == Kind::kBelow ? equal : above);
    } else if (clause.kind == Kind::kAbove || clause.kind == Kind::kAtLeast) {
      take(clause.kind == Kind::kAbove ? above : equal, postings.upper_bound(infinity));
    } else {
      take(equal, above);
    }
  }
  std::ranges::sort(singles);
  rows.add(singles);
  return rows;
}

}  // namespace vecmend
