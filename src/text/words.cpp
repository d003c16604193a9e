#include "text/words.h"

#include <utf8proc.h>

#include <algorithm>
#include <array>
#include <cstdlib>
#include <memory>
#include <new>
#include <utility>

namespace vecmend {
namespace {

using CodePoint = utf8proc_int32_t;
using CodeRange = std::pair<CodePoint, CodePoint>;

/// Thai and Lao, Myanmar, Jamo, Khmer, the Tai scripts, Han with kana and Yi, Javanese, Hangul, and
/// their later additions. Korean has spaces, but not between a noun and its particles.
constexpr std::array<CodeRange, 13> kUnspacedScripts{{{0x0e00, 0x0eff},
                                                      {0x1000, 0x109f},
                                                      {0x1100, 0x11ff},
                                                      {0x1780, 0x17ff},
                                                      {0x1950, 0x19df},
                                                      {0x1a20, 0x1b7f},
                                                      {0x3000, 0xa4cf},
                                                      {0xa980, 0xaadf},
                                                      {0xac00, 0xd7ff},
                                                      {0xf900, 0xfaff},
                                                      {0xff66, 0xffdc},
                                                      {0x1b000, 0x1b2ff},
                                                      {0x20000, 0x3ffff}}};
/// They are classed as symbols, but text that comes from PDF files has them in place of Han.
constexpr std::array<CodeRange, 1> kRadicals{{{0x2e80, 0x2fdf}}};
constexpr std::array<CodeRange, 3> kAccents{{{0x0300, 0x036f}, {0x0591, 0x05c7}, {0x064b, 0x0652}}};
constexpr CodePoint kZeroWidthSpace = 0x200b;

template <std::size_t kCount>
bool is_among(const std::array<CodeRange, kCount>& ranges, CodePoint point) {
  return std::ranges::any_of(
      ranges, [point](CodeRange range) { return range.first <= point && point <= range.second; });
}

enum class Role : std::uint8_t { kSpace, kLetter, kUnspaced, kEmoji, kDash, kUnderscore, kHidden };

Role role_of_ascii(char c) {
  if ((c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z') || (c >= '0' && c <= '9'))
    return Role::kLetter;
  if (c == '-' || c == '.' || c == '/' || c == ':') return Role::kDash;
  return c == '_' ? Role::kUnderscore : Role::kSpace;
}

Role role_of(CodePoint point) {
  if (point < 0x80) return role_of_ascii(static_cast<char>(point));
  const utf8proc_property_t& property = *utf8proc_get_property(point);
  if (property.category >= UTF8PROC_CATEGORY_LU && property.category <= UTF8PROC_CATEGORY_NO)
    return is_among(kUnspacedScripts, point) ? Role::kUnspaced : Role::kLetter;
  if (is_among(kRadicals, point)) return Role::kUnspaced;
  if (property.category == UTF8PROC_CATEGORY_PD) return Role::kDash;
  if (property.category == UTF8PROC_CATEGORY_PC) return Role::kUnderscore;
  if (property.category == UTF8PROC_CATEGORY_CF && point != kZeroWidthSpace) return Role::kHidden;
  return property.boundclass == UTF8PROC_BOUNDCLASS_EXTENDED_PICTOGRAPHIC ? Role::kEmoji
                                                                          : Role::kSpace;
}

bool is_ascii(char c) {
  return static_cast<unsigned char>(c) < 0x80;
}

const utf8proc_uint8_t* bytes_of(std::string_view text) {
  return reinterpret_cast<const utf8proc_uint8_t*>(text.data());
}

/// The first code point, and its size. A byte that is not UTF-8 is read as a space.
std::pair<CodePoint, std::size_t> decode(std::string_view text) {
  CodePoint point = 0;
  const utf8proc_ssize_t size = utf8proc_iterate(bytes_of(text), std::ssize(text), &point);
  if (size < 1) return {' ', 1};
  return {point, size};
}

/// The role and the size of the first character, which is a grapheme cluster.
std::pair<Role, std::size_t> first_character(std::string_view text) {
  if (is_ascii(text[0]) && (text.size() == 1 || is_ascii(text[1])))
    return {role_of_ascii(text[0]), 1};
  auto [last, size] = decode(text);
  const Role role = role_of(last);
  if (role == Role::kHidden) return {role, size};
  for (utf8proc_int32_t state = 0; size < text.size();) {
    const auto [next, next_size] = decode(text.substr(size));
    if (next < 0x80 || utf8proc_grapheme_break_stateful(last, next, &state)) break;
    last = next;
    size += next_size;
  }
  return {role, size};
}

std::string_view cut_to_limit(std::string_view word) {
  if (word.size() <= kMostWordBytes) return word;
  std::size_t size = kMostWordBytes;
  while ((static_cast<unsigned char>(word[size]) & 0xc0) == 0x80) --size;
  return word.substr(0, size);
}

std::string transformed(std::string_view word, int options, utf8proc_custom_func map = nullptr) {
  utf8proc_uint8_t* result = nullptr;
  const utf8proc_ssize_t size = utf8proc_map_custom(
      bytes_of(word), std::ssize(word), &result, static_cast<utf8proc_option_t>(options), map, {});
  if (size < 0) throw std::bad_alloc();
  const std::unique_ptr<utf8proc_uint8_t, void (*)(void*)> owner(result, std::free);
  return {result, result + size};
}

}  // namespace

void for_each_word(std::string_view text, const std::function<void(Word)>& visit) {
  Role before = Role::kSpace;
  Joint joint = Joint::kSpace;
  std::size_t start = 0;
  const auto end_word = [&](std::size_t end) {
    visit({cut_to_limit(text.substr(start, end - start)), std::exchange(joint, Joint::kSpace)});
  };
  for (std::size_t at = 0; at < text.size();) {
    const auto [role, size] = first_character(text.substr(at));
    const std::size_t here = std::exchange(at, at + size);
    if (role == Role::kHidden || (role == Role::kLetter && before == role)) continue;
    if (before == Role::kLetter) end_word(here);
    start = here;
    if (role == Role::kUnspaced || role == Role::kEmoji) {
      joint = role == Role::kUnspaced && before == role ? Joint::kTight : Joint::kSpace;
      end_word(at);
    } else if (role != Role::kLetter) {
      const bool joins = before == Role::kLetter && role != Role::kSpace;
      joint = !joins ? Joint::kSpace : role == Role::kDash ? Joint::kDash : Joint::kTight;
    }
    before = role;
  }
  if (before == Role::kLetter) end_word(text.size());
}

std::string fold(std::string_view word) {
  if (!std::ranges::all_of(word, is_ascii))
    return transformed(word,
                       UTF8PROC_COMPOSE | UTF8PROC_COMPAT | UTF8PROC_CASEFOLD | UTF8PROC_IGNORE);
  std::string lower(word);
  for (char& c : lower) c = c >= 'A' && c <= 'Z' ? static_cast<char>(c - 'A' + 'a') : c;
  return lower;
}

void remove_accents(std::string& folded) {
  if (std::ranges::all_of(folded, is_ascii)) return;
  folded = transformed(
      transformed(folded, UTF8PROC_DECOMPOSE), UTF8PROC_COMPOSE | UTF8PROC_IGNORE,
      [](CodePoint point, void*) { return is_among(kAccents, point) ? kZeroWidthSpace : point; });
}

std::string_view unicode_version() {
  return utf8proc_version();
}

}  // namespace vecmend
