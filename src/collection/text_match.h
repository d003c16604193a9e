#pragma once

// Tests of text, which take time in proportion to its length, and which any thread may call.

#include <functional>
#include <string>
#include <string_view>

namespace vecmend {

using TextTest = std::function<bool(std::string_view)>;

TextTest test_for_substring(std::string part);
/// The pattern is RE2's, and may match anywhere. Throws InvalidArgument at a bad one.
TextTest test_for_pattern(const std::string& pattern);

}  // namespace vecmend
