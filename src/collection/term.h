#pragma once

// A term is a field's name and one of its values, as bytes that sort as filters compare them. So
// every test of a field admits some ranges of terms. 1 equals 1.0, but neither equals true or "1".

#include <functional>
#include <string>
#include <string_view>

#include "vecmend/collection.h"

namespace vecmend {

/// From `first` up to, but not with, `last`.
struct TermRange {
  std::string first;
  std::string last;

  static TermRange only(const std::string& term) { return {term, term + '\0'}; }
  /// The terms that start with a prefix, which must not end with a value's bytes.
  static TermRange starting_with(const std::string& prefix);
};

/// What follows the field's name in a term.
enum class TermType : char { kList = 'L', kBoolean = 'b', kNumber = 'n', kString = 's' };

/// What every term of a field starts with, and no other does.
std::string field_prefix(std::string_view name);
std::string field_prefix(std::string_view name, TermType type);
TermRange terms_of_field(std::string_view name);
/// Those of a field that is not a list.
TermRange scalar_terms_of_field(std::string_view name);

/// A value's type and its bytes, which follow the prefix of its field, or of its list.
std::string encode_value(const FieldItem& value);
/// For an integer of any size, in decimal. It sorts rightly among the values that can be stored.
std::string encode_huge_integer(const std::string& digits, double nearest);

void for_each_term(const Metadata& metadata, const std::function<void(std::string)>& visit);

}  // namespace vecmend
