#pragma once

#include <cstddef>
#include <deque>
#include <optional>
#include <string>

#include "formats/input.h"

namespace vecmend::formats {

struct Line {
  /// Counted from one.
  std::size_t number;
  std::string text;
};

/// The lines of a text that are not blank, whatever its line endings, joined where a quoted cell
/// spans several. UTF-16 is recognised with or without a byte-order mark; anything else passes as
/// bytes, since numbers are ASCII in all of them.
class Lines {
 public:
  static constexpr std::size_t kMaxLength = std::size_t{4} << 20;

  /// The first field of each record that `vecmend export` writes. Such a line may be far longer.
  static constexpr std::string_view kExportMark = "vecmend_metric";

  explicit Lines(Input& input);

  [[nodiscard]] const std::string& name() const { return input_.name(); }

  std::optional<Line> next();

  /// The next line by itself, whatever quotes it has. It cannot follow preview().
  std::optional<Line> next_alone() { return read_line(false); }

  /// The start of the text, in UTF-8 if it was in UTF-16, before any of it has been taken.
  std::string_view start();

  /// The next piece of the text, in place of next(). It is empty at the end.
  std::string next_piece();

  /// Up to `count` lines that next() will still return.
  const std::deque<Line>& preview(std::size_t count);

 private:
  enum class Encoding { kBytes, kUtf16Little, kUtf16Big };

  bool fill();
  std::optional<Line> read_line(bool even_blank);
  std::optional<Line> read_record();

  Input& input_;
  Encoding encoding_ = Encoding::kBytes;
  std::string undecoded_;
  std::string buffer_;
  std::size_t most_ = kMaxLength;
  std::size_t position_ = 0;
  std::size_t number_ = 0;
  /// What may come before a quoted cell, once the first line has shown it. Empty: cells have no
  /// quotes.
  std::optional<std::string_view> delimiters_;
  /// How many tabs the latest record of one line had.
  std::ptrdiff_t tabs_ = 0;
  bool after_return_ = false;
  std::deque<Line> previewed_;
};

}  // namespace vecmend::formats
