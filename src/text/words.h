#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <string>
#include <string_view>

namespace vecmend {

/// A longer word is cut to this.
inline constexpr std::size_t kMostWordBytes = 255;

/// What stands between a word and the one before it.
enum class Joint : std::uint8_t {
  kSpace,  ///< Anything but the two below.
  kDash,   ///< One dash, full stop, slash or colon, as in "ERR-4012".
  kTight,  ///< One underscore, or nothing in a script that is written without spaces.
};

struct Word {
  /// As it was written.
  std::string_view text;
  Joint joint = Joint::kSpace;
};

/// Visits each run of letters and digits. An emoji is a word by itself, and so is each character of
/// a script that is written without spaces. Bytes that are not UTF-8 count as spaces.
void for_each_word(std::string_view text, const std::function<void(Word)>& visit);

/// Unicode's NFKC_Casefold, which removes the differences of case, width and composition.
std::string fold(std::string_view word);

/// Removes the accents of Latin, Greek and Cyrillic, and the vowel points of Hebrew and Arabic,
/// which writers often leave out.
void remove_accents(std::string& folded);

/// Changes whenever the functions above might.
std::string_view unicode_version();

}  // namespace vecmend
