#pragma once

#include <cstddef>
#include <memory>
#include <string>
#include <vector>

#include "collection/term.h"
#include "collection/text_match.h"

namespace vecmend {

/// A part of a filter.
struct Clause {
  enum class Kind : std::uint8_t {
    kAll,
    kAny,
    kField,  ///< One of the record's terms lies in the ranges, and passes the test if there is one.
    kKey,    ///< The record's key is the start of one of the ranges.
    kDocument,  ///< The record has a document, which passes the test.
  };

  /// Null if the filter admits everything.
  static const std::shared_ptr<const Clause>& of(const Where& where) { return where.root_; }

  Kind kind = Kind::kAll;
  /// It then admits every other record, and so those that lack the field.
  bool is_negated = false;
  std::vector<std::shared_ptr<const Clause>> parts{};
  /// Ascending, and apart from each other.
  std::vector<TermRange> ranges{};
  /// For a bound on a field, its prefix. Bounds that share one can be made a single range.
  std::string bounded{};
  /// On a field, it is given what follows the start of the one range.
  TextTest test{};
  /// Says what the test does, so that equal filters can be known.
  std::string test_name{};

  // These count it as it was written, with its parts.
  std::size_t depth = 0;
  std::size_t clauses = 1;
  std::size_t text_tests = 0;
};

}  // namespace vecmend
