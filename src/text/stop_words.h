#pragma once

#include <string_view>
#include <unordered_set>

namespace vecmend {

/// A language's commonest words that say nothing of a topic, folded. Many languages have no list.
const std::unordered_set<std::string_view>& stop_words(std::string_view language);

}  // namespace vecmend
