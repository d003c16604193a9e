#include "formats/lines.h"

#include <algorithm>
#include <utility>

#include "formats/cells.h"

namespace vecmend::formats {
namespace {

/// Surrogates come out one by one. They can only be part of a label, which is never used.
void append_utf8(std::string& out, unsigned unit) {
  if (unit >= 0x800) {
    out += static_cast<char>(0xe0 | unit >> 12);
    out += static_cast<char>(0x80 | (unit >> 6 & 0x3f));
  } else if (unit >= 0x80) {
    out += static_cast<char>(0xc0 | unit >> 6);
  }
  out += static_cast<char>(unit >= 0x80 ? 0x80 | (unit & 0x3f) : unit);
}

/// A quote may also be a word of a GloVe file, an inch mark, or escaped in JSON.
bool leaves_a_cell_open(std::string_view line) {
  if (line.starts_with('{') || line.starts_with("\" ") || line.starts_with("\"\t")) return false;
  bool open = false;
  for (std::size_t at = line.find('"'); at != std::string_view::npos; at = line.find('"', at + 1)) {
    open = !open &&
           (at == 0 || std::string_view(",;\t\"").find(line[at - 1]) != std::string_view::npos);
  }
  return open && std::ranges::count(line, '"') % 2 != 0;
}

}  // namespace

Lines::Lines(Input& input) : input_(input) {
  const std::string_view start = input.start();
  const auto zeros_from = [&](std::size_t first) {
    return start.size() >= 4 && start[first] == 0 && start[first + 2] == 0 &&
           start[1 - first] != 0 && start[3 - first] != 0;
  };
  if (start.starts_with("\xff\xfe") || zeros_from(1)) encoding_ = Encoding::kUtf16Little;
  if (start.starts_with("\xfe\xff") || zeros_from(0)) encoding_ = Encoding::kUtf16Big;
}

bool Lines::fill() {
  if (encoding_ == Encoding::kBytes) return input_.read(buffer_);
  if (!input_.read(undecoded_)) {
    if (!undecoded_.empty()) refuse(name(), "the UTF-16 text is cut short");
    return false;
  }
  const std::size_t high = encoding_ == Encoding::kUtf16Little ? 1 : 0;
  std::size_t i = 0;
  for (; i + 2 <= undecoded_.size(); i += 2) {
    append_utf8(buffer_, static_cast<unsigned char>(undecoded_[i + high]) * 256U +
                             static_cast<unsigned char>(undecoded_[i + 1 - high]));
  }
  undecoded_.erase(0, i);
  return true;
}

std::optional<Line> Lines::read_line() {
  const auto ends_line = [](char c) { return c == '\n' || c == '\r' || c == '\0'; };
  for (std::size_t end = position_;;) {
    end = static_cast<std::size_t>(
        std::find_if(buffer_.begin() + static_cast<std::ptrdiff_t>(end), buffer_.end(), ends_line) -
        buffer_.begin());
    if (end - position_ > kMaxLength) refuse(name(), "line ", number_ + 1, " is over 4 MiB long");
    if (end == buffer_.size()) {
      buffer_.erase(0, position_);
      end -= std::exchange(position_, 0);
      if (fill()) continue;
      if (buffer_.empty()) return std::nullopt;
      buffer_ += '\n';
    }
    if (buffer_[end] == '\0') {
      refuse(name(), "line ", number_ + 1,
             " holds binary data: this is not text, nor a known kind of "
             "vector file. If it is one, name its kind with --format");
    }
    std::string_view line = std::string_view(buffer_).substr(position_, end - position_);
    const bool rest_of_crlf = after_return_ && line.empty() && buffer_[end] == '\n';
    after_return_ = buffer_[end] == '\r';
    position_ = ++end;
    number_ += rest_of_crlf ? 0 : 1;
    // Files that were joined have a byte-order mark at the start of each part.
    while (line.starts_with("\xef\xbb\xbf")) line.remove_prefix(3);
    if (!trim(line).empty() && line != "\x1a") return Line{number_, std::string(line)};
  }
}

std::optional<Line> Lines::read_record() {
  std::optional<Line> record = read_line();
  if (!record || !leaves_a_cell_open(record->text)) return record;
  while (record->text.size() <= kMaxLength) {
    const std::optional<Line> more = read_line();
    if (!more) break;
    record->text.append(" ").append(more->text);
    if (std::ranges::count(more->text, '"') % 2 != 0) return record;
  }
  refuse(name(), "line ", record->number, " opens a quote that does not close within 4 MiB");
}

std::optional<Line> Lines::next() {
  if (previewed_.empty()) return read_record();
  Line line = std::move(previewed_.front());
  previewed_.pop_front();
  return line;
}

const std::deque<Line>& Lines::preview(std::size_t count) {
  while (previewed_.size() < count) {
    std::optional<Line> line = read_record();
    if (!line) break;
    previewed_.push_back(std::move(*line));
  }
  return previewed_;
}

}  // namespace vecmend::formats
