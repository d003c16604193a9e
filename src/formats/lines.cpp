#include "formats/lines.h"

#include <algorithm>
#include <utility>

#include "formats/cells.h"
#include "formats/column_values.h"

namespace vecmend::formats {
namespace {

/// Whether this starts a word2vec or GloVe file, in which a quote is just part of a word.
bool starts_word_vectors(std::string_view line) {
  const std::vector<std::string_view> cells = split(line, ' ');
  if (cells.size() == 2) return parse_integer(cells[0]) && parse_integer(cells[1]);
  const auto is_number = [](std::string_view cell) { return parse_number(cell).has_value(); };
  return cells.size() > 2 && cells[0].find("\"[") == std::string_view::npos &&
         line.find('\t') == std::string_view::npos && line.find('.') != std::string_view::npos &&
         std::all_of(cells.begin() + 1, cells.end(), is_number);
}

/// Whether a quoted cell is open after the line. A quote within a cell, such as an inch mark, opens
/// nothing.
bool leaves_a_cell_open(std::string_view line, bool open, std::string_view delimiters) {
  for (std::size_t at = line.find('"'); at != std::string_view::npos; at = line.find('"', at + 1)) {
    if (open && line.substr(at).starts_with("\"\"")) {
      ++at;
    } else if (open) {
      open = false;
    } else {
      const std::size_t before = line.substr(0, at).find_last_not_of(' ');
      open = before == std::string_view::npos ||
             (delimiters.find(line[before]) != std::string_view::npos &&
              (before + 1 == at || line[before] == ','));
    }
  }
  return open;
}

}  // namespace

Lines::Lines(Input& input) : input_(input) {
  const std::string_view start = input.start();
  if (start.starts_with(text("{\"", kExportMark))) most_ *= 64;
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
  const auto unit_at = [&](std::size_t at) {
    return static_cast<unsigned char>(undecoded_[at + high]) * 256U +
           static_cast<unsigned char>(undecoded_[at + 1 - high]);
  };
  for (; i + 2 <= undecoded_.size(); i += 2) {
    unsigned code = unit_at(i);
    if (code >> 10 == 0x36) {  // the first of a pair of surrogates
      if (i + 4 > undecoded_.size()) break;
      if (unit_at(i + 2) >> 10 == 0x37)
        code = 0x10000 + ((code & 0x3ff) << 10 | (unit_at(i += 2) & 0x3ff));
    }
    append_utf8(buffer_, code >> 11 == 0x1b ? 0xfffd : code);
  }
  undecoded_.erase(0, i);
  return true;
}

std::string_view Lines::start() {
  if (buffer_.empty()) fill();
  if (buffer_.starts_with("\xef\xbb\xbf")) buffer_.erase(0, 3);
  return buffer_;
}

std::string Lines::next_piece() {
  while (buffer_.empty() && fill()) {
  }
  return std::exchange(buffer_, {});
}

std::optional<Line> Lines::read_line(bool even_blank) {
  const auto ends_line = [](char c) { return c == '\n' || c == '\r' || c == '\0'; };
  for (std::size_t end = position_;;) {
    end = static_cast<std::size_t>(
        std::find_if(buffer_.begin() + static_cast<std::ptrdiff_t>(end), buffer_.end(), ends_line) -
        buffer_.begin());
    if (end - position_ > most_)
      refuse(name(), "line ", number_ + 1, " is over ", most_ >> 20, " MiB long");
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
    if (even_blank ? !rest_of_crlf : !trim(line).empty() && line != "\x1a")
      return Line{number_, std::string(line)};
  }
}

std::optional<Line> Lines::read_record() {
  std::optional<Line> record = read_line(false);
  if (!record) return record;
  const std::string_view first = record->text;
  if (!delimiters_) {
    const bool json = trim(first).starts_with('{') && trim(first).ends_with('}');
    delimiters_ = json || starts_word_vectors(first)           ? ""
                  : first.find('\t') != std::string_view::npos ? "\t"
                                                               : ",;\t|";
  }
  // Many programs write tabs and no quoting. A line of theirs is whole, whatever quotes it has.
  const std::ptrdiff_t usual_tabs = tabs_;
  const std::ptrdiff_t tabs = std::ranges::count(first, '\t');
  const std::string_view last = trim(first.substr(first.rfind('\t') + 1));
  if (tabs > 0 && tabs == std::exchange(tabs_, tabs) && !last.empty() &&
      last.find('"') == std::string_view::npos) {
    return record;
  }
  // A lone quote may be the first word of a list of word vectors.
  if (delimiters_->empty() || first.starts_with("\" ") || first.starts_with("\"\t") ||
      !leaves_a_cell_open(first, false, *delimiters_)) {
    return record;
  }
  while (record->text.size() <= kMaxLength) {
    const std::optional<Line> more = read_line(true);
    if (!more) break;
    record->text.append("\n").append(more->text);
    if (leaves_a_cell_open(more->text, true, *delimiters_)) continue;
    tabs_ = usual_tabs;
    return record;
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
