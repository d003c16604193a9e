#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <string>
#include <string_view>
#include <unordered_map>
#include <unordered_set>

struct sb_stemmer;

namespace vecmend {

inline constexpr const char* kDefaultLanguage = "english";

/// Turns documents and queries alike into terms. One thread at a time may use it.
///
/// Each word that is not a stop word gives its stem. Two words that belong together also give a
/// term for the pair: the parts of a code such as "ERR-4012", and neighbouring characters of a
/// script that has no spaces.
class Analyzer {
 public:
  /// One of Snowball's languages, or "none". Throws InvalidArgument, and lists them.
  explicit Analyzer(const std::string& language);

  [[nodiscard]] const std::string& language() const { return language_; }

  /// Visits each term as often as it occurs. Returns the text's length, which counts no pairs.
  std::uint32_t for_each_term(std::string_view text,
                              const std::function<void(std::string_view)>& visit);

  /// Differs between analyzers that may give different terms.
  [[nodiscard]] std::string signature();

 private:
  /// The result lasts until the next call.
  const std::string& term_for(const std::string& folded);
  [[nodiscard]] std::string stem(std::string folded);

  std::string language_;
  const std::unordered_set<std::string_view>& stop_words_;
  std::unique_ptr<sb_stemmer, void (*)(sb_stemmer*)> stemmer_;
  /// Stemming takes several times as long as looking a word up.
  std::unordered_map<std::string, std::string> stems_;
};

}  // namespace vecmend
