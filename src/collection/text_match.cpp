#include "collection/text_match.h"

#include <re2/re2.h>

#include <cstdint>
#include <memory>
#include <utility>
#include <vector>

#include "vecmend/error.h"

namespace vecmend {

// Knuth, Morris and Pratt. The standard library's searchers all have quadratic cases.
TextTest test_for_substring(std::string part) {
  std::vector<std::uint32_t> borders(part.size());
  for (std::uint32_t i = 1, matched = 0; i < part.size(); ++i) {
    while (matched > 0 && part[i] != part[matched]) matched = borders[matched - 1];
    if (part[i] == part[matched]) ++matched;
    borders[i] = matched;
  }
  return [part = std::move(part), borders = std::move(borders)](std::string_view whole) {
    std::size_t matched = 0;
    for (std::size_t i = 0; i < whole.size() && matched < part.size(); ++i) {
      while (matched > 0 && whole[i] != part[matched]) matched = borders[matched - 1];
      if (matched == 0) i = whole.find(part[0], i);
      if (i == std::string_view::npos) return false;
      ++matched;
    }
    return matched == part.size();
  };
}

TextTest test_for_pattern(const std::string& pattern) {
  const auto compiled = std::make_shared<const RE2>(pattern, RE2::Quiet);
  if (!compiled->ok())
    throw InvalidArgument("the pattern is not one of RE2's: " + compiled->error());
  return [compiled](std::string_view whole) {
    return RE2::PartialMatch({whole.data(), whole.size()}, *compiled);
  };
}

}  // namespace vecmend
