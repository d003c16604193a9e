#include "text/analyzer.h"

#include <libstemmer.h>

#include <algorithm>
#include <new>
#include <utility>

#include "support/text.h"
#include "text/stop_words.h"
#include "text/words.h"
#include "vecmend/index.h"

namespace vecmend {
namespace {

/// Raise it with any change to the terms that a text gives, so that saved postings are made anew.
constexpr int kAnalyzerVersion = 1;

bool is_digit(char c) {
  return c >= '0' && c <= '9';
}

bool has_digit(std::string_view word) {
  return std::ranges::any_of(word, is_digit);
}

/// "ERR-4012" gives the term of "ERR4012", but "1.23" must differ from "12.3".
std::string pair_of(const std::string& first, const std::string& second) {
  return first + (is_digit(first.back()) && is_digit(second.front()) ? "." : "") + second;
}

sb_stemmer* new_stemmer(const std::string& language) {
  if (language == "none") return nullptr;
  for (const char** name = sb_stemmer_list(); *name != nullptr; ++name) {
    if (language != *name) continue;
    if (sb_stemmer* stemmer = sb_stemmer_new(*name, "UTF_8")) return stemmer;
    throw std::bad_alloc();
  }
  std::string names;
  for (const char** name = sb_stemmer_list(); *name != nullptr; ++name) names += text(*name, ", ");
  throw InvalidArgument(text("language must be ", names, "or none, not \"", language, '"'));
}

}  // namespace

Analyzer::Analyzer(const std::string& language)
    : language_(language),
      stop_words_(stop_words(language)),
      stemmer_(new_stemmer(language), sb_stemmer_delete) {}

std::uint32_t Analyzer::for_each_term(std::string_view text,
                                      const std::function<void(std::string_view)>& visit) {
  std::uint32_t length = 0;
  std::string before;
  const auto take = [&](const std::string& folded) {
    const std::string& term = term_for(folded);
    if (!term.empty()) visit(term);
    return !term.empty();
  };
  for_each_word(text, [&](Word word) {
    std::string folded = fold(word.text);
    if (!stop_words_.contains(folded) && take(folded)) ++length;
    const bool is_code = word.joint == Joint::kDash && (has_digit(before) || has_digit(folded));
    if ((is_code || word.joint == Joint::kTight) && !before.empty() && !folded.empty())
      take(pair_of(before, folded));
    before = std::move(folded);
  });
  return length;
}

const std::string& Analyzer::term_for(const std::string& folded) {
  constexpr std::size_t kMostRemembered = 1 << 15;
  if (const auto known = stems_.find(folded); known != stems_.end()) return known->second;
  if (stems_.size() == kMostRemembered) stems_.clear();
  return stems_.emplace(folded, stem(folded)).first->second;
}

std::string Analyzer::stem(std::string folded) {
  // The other stemmers need the accents, but the English one knows only unaccented letters.
  if (language_ == "english") remove_accents(folded);
  if (stemmer_ && !has_digit(folded)) {
    const sb_symbol* stem = sb_stemmer_stem(
        stemmer_.get(), reinterpret_cast<const sb_symbol*>(folded.data()), std::ssize(folded));
    if (stem == nullptr) throw std::bad_alloc();
    folded.assign(reinterpret_cast<const char*>(stem), sb_stemmer_length(stemmer_.get()));
  }
  remove_accents(folded);
  return folded;
}

// Snowball does not tell its version, so the signature has some words that its releases stem
// differently.
std::string Analyzer::signature() {
  std::string all = text(kAnalyzerVersion, ' ', version(), ' ', unicode_version(), ' ', language_);
  for_each_term("added emergency evening geologist organic pasted university häuser huizen ёлки",
                [&all](std::string_view term) { all.append(" ").append(term); });
  return all;
}

}  // namespace vecmend
