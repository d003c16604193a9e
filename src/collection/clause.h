#pragma once

#include <functional>
#include <string>
#include <string_view>
#include <variant>
#include <vector>

namespace vecmend {

/// A value as filters compare it: 1 equals 1.0, but neither equals true or "1".
using Term = std::variant<bool, long double, std::string>;

/// A parsed part of a filter.
struct Clause {
  enum class Kind { kAll, kAny, kEquals, kContains, kBelow, kAtMost, kAbove, kAtLeast, kDocument };

  Kind kind = Kind::kAll;
  /// It then admits every other record, and so those that lack the field.
  bool is_negated = false;
  std::vector<Clause> parts{};
  std::string field{};
  /// For kEquals, any of these. The others have one.
  std::vector<Term> terms{};
  std::function<bool(std::string_view)> matches_document{};
};

}  // namespace vecmend
