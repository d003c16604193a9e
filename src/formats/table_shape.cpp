#include "formats/table_shape.h"

#include <algorithm>
#include <array>
#include <map>

#include "formats/cells.h"

namespace vecmend::formats {
namespace {

using Cells = std::vector<std::string_view>;
using Use = TableShape::Use;

struct Row {
  std::size_t line;
  Cells cells;
};

std::size_t count_numbers(const Cells& cells) {
  std::size_t count = 0;
  for (const std::string_view cell : cells) {
    const auto list = split_list(cell);
    count += list ? list->size() : parse_number(cell) ? 1 : 0;
  }
  return count;
}

/// The delimiter under which the most of the text is numbers. A comma comes last of those that tie,
/// since it may be a decimal comma, unless no other occurs.
char find_delimiter(const std::deque<Line>& lines) {
  char best = ',';
  std::size_t best_score = 0;
  for (const char delimiter : {'\t', ';', '|', ',', ' '}) {
    std::size_t score = 0;
    for (const Line& line : lines) {
      const Cells cells = split(line.text, delimiter);
      if (cells.size() == 1 && line.text.find(delimiter) == std::string::npos && delimiter != ',')
        continue;
      for (const std::string_view cell : cells) {
        if (parse_number(cell) || split_list(cell)) score += cell.size() + 1;
      }
    }
    if (score > best_score) {
      best = delimiter;
      best_score = score;
    }
  }
  return best;
}

/// The width of most rows that have numbers in them. A later one wins a tie, as titles come first.
std::size_t usual_width(const std::vector<Row>& rows) {
  std::map<std::size_t, std::size_t> votes;
  std::size_t width = 0;
  for (const Row& row : rows) {
    if (count_numbers(row.cells) > 0 && ++votes[row.cells.size()] >= votes[width])
      width = row.cells.size();
  }
  return width;
}

/// Whether the numbers among the cells count up from `next`, as columns without names are headed.
bool counts_columns(const Cells& cells, std::size_t next) {
  const std::size_t first = next;
  for (const std::string_view cell : cells) {
    if (parse_number(cell) && cell != std::to_string(next++)) return false;
  }
  return next > first;
}

bool is_missing(std::string_view cell) {
  constexpr std::array<std::string_view, 8> kMarks{"",     "na",   "n/a", "#n/a",
                                                   "null", "none", "-",   "?"};
  return std::ranges::count(kMarks, lower_case(cell)) > 0;
}

/// Such as "cat 0.5": what a label and the first value look like under the wrong delimiter.
bool ends_in_a_number(std::string_view cell) {
  const std::size_t space = cell.find_last_of(" \t");
  return space != std::string_view::npos && parse_number(cell.substr(space + 1));
}

bool has_fraction(const Row& row) {
  return std::ranges::any_of(row.cells, [](std::string_view cell) {
    return parse_number(cell) && cell.find_first_of(".,eE") != std::string_view::npos;
  });
}

bool is_row_number_name(std::string_view cell) {
  const std::string name = lower_case(cell);
  return name.empty() || name == "index" || name.starts_with("unnamed: ");
}

class ShapeFinder {
 public:
  ShapeFinder(const std::string& name, const std::deque<Line>& lines, const ReadOptions& options)
      : name_(name), options_(options) {
    shape_.delimiter = find_delimiter(lines);
    for (const Line& line : lines) {
      Cells cells = split(line.text, shape_.delimiter);
      if (!cells.empty()) rows_.push_back({line.number, std::move(cells)});
    }
    width_ = usual_width(rows_);
  }

  TableShape find() {
    if (width_ == 0)
      refuse(name_, "it holds no rows of numbers, and is no known kind of vector file");
    take_word2vec_header();
    take_titles_and_header();
    if (rows_.empty()) refuse(name_, "it has a header, but no rows");
    shape_.first_line = rows_.front().line;
    width_ = rows_.front().cells.size();
    if (!shape_.header.empty() && shape_.header.size() != width_) {
      refuse(name_, "line ", shape_.first_line, " has ", width_, " values, but the header has ",
             shape_.header.size());
    }
    if (options_.role == Role::kTruth && std::ranges::count(shape_.header, "rank") > 0) {
      refuse(
          name_,
          "the truth needs a row of ids for each query; write it as .npy, .ibin, .ivecs or .jsonl");
    }
    shape_.uses.assign(width_, Use::kValue);
    if (options_.role != Role::kIds || !shape_.header.empty()) assign_uses();
    return shape_;
  }

 private:
  /// "count dimension", above rows that each start with a word.
  void take_word2vec_header() {
    const Cells& first = rows_.front().cells;
    if (shape_.delimiter != ' ' || options_.wants_integers() || first.size() != 2 || width_ < 3)
      return;
    const std::optional<Id> count = parse_integer(first[0]);
    if (!count || *count < 0 || parse_integer(first[1]) != static_cast<Id>(width_ - 1)) return;
    shape_.claimed_rows = *count;
    rows_.erase(rows_.begin());
  }

  /// A line is dropped only if it cannot be a row with a mistake in it.
  [[nodiscard]] bool is_title(const Row& row) const {
    const std::size_t numbers = count_numbers(row.cells);
    if (numbers == 0) return !std::ranges::all_of(row.cells, is_missing);
    return !parse_number(row.cells[0]) && row.cells.size() != width_ && !has_fraction(row) &&
           2 * numbers < std::max(width_, row.cells.size()) && !counts_columns(row.cells, 0) &&
           !counts_columns(row.cells, 1);
  }

  [[nodiscard]] bool is_numeric_header(const Row& row) const {
    if (options_.header) return *options_.header && shape_.header.empty();
    const bool from_zero = counts_columns(row.cells, 0);
    if (!shape_.header.empty() || options_.wants_integers() || rows_.size() < 2 || width_ < 2 ||
        !(from_zero || counts_columns(row.cells, 1))) {
      return false;
    }
    const bool named = count_numbers(row.cells) < count_numbers(rows_[1].cells);
    const bool among_fractions = std::ranges::any_of(rows_, has_fraction);
    if (named || (from_zero && among_fractions && width_ > 2)) return true;
    if (!from_zero && !(among_fractions && width_ > 2)) return false;
    refuse(name_, "line ", row.line, " counts up from ", from_zero ? 0 : 1,
           ", so it may be a header or a vector; say which with --header or --no-header");
  }

  void take_titles_and_header() {
    const auto take_header = [this](Cells cells) {
      if (cells.front() == "#") cells.erase(cells.begin());  // as numpy.savetxt writes it
      if (!cells.empty() && cells.front().starts_with("# ")) cells.front().remove_prefix(2);
      // R, and pandas with spaces, leave out the name of the column of row names.
      if (cells.size() + 1 == width_ && width_ > 2 && shape_.delimiter != ' ')
        cells.insert(cells.begin(), "");
      // A second header gives units or types. Without an id to tell which is which, the last
      // counts.
      if (cells.size() >= width_ && std::ranges::none_of(shape_.header, is_id_name) &&
          (cells.size() == width_ || std::ranges::any_of(cells, is_id_name))) {
        shape_.header.assign(cells.begin(), cells.end());
      }
    };
    for (; !rows_.empty() && is_title(rows_.front()); rows_.erase(rows_.begin())) {
      if (options_.header != false) take_header(rows_.front().cells);
    }
    if (!rows_.empty() && is_numeric_header(rows_.front())) {
      take_header(rows_.front().cells);
      rows_.erase(rows_.begin());
    }
  }

  template <class Test>
  [[nodiscard]] bool most_rows(std::size_t column, Test test) const {
    const auto passing = std::ranges::count_if(rows_, [&](const Row& row) {
      return column < row.cells.size() && test(row.cells[column]);
    });
    return 2 * passing > std::ssize(rows_);
  }

  [[nodiscard]] std::optional<std::size_t> id_column() const {
    const std::vector<std::string>& header = shape_.header;
    const std::string& asked = options_.id_column;
    if (asked == "none") return std::nullopt;
    std::vector<std::size_t> named;
    for (std::size_t column = 0; column < header.size(); ++column) {
      const std::string title = lower_case(header[column]);
      if (title == (asked.empty() ? "id" : lower_case(asked))) return column;
      if (is_id_name(header[column])) named.push_back(column);
    }
    if (!asked.empty()) {
      const Id number = parse_integer(asked).value_or(0);
      if (number < 1 || number > static_cast<Id>(width_))
        refuse(name_, "it has no column ", in_quotes(asked));
      return number - 1;
    }
    if (named.size() > 1) refuse(name_, "several columns look like ids; name one with --id-column");
    if (named.size() == 1) return named[0];
    const bool numbered = std::ranges::all_of(
        rows_, [](const Row& row) { return parse_integer(row.cells[0]).has_value(); });
    if (numbered && shape_.claimed_rows) return 0;
    return std::nullopt;
  }

  void ignore(std::size_t column, std::string_view why) {
    shape_.uses[column] = Use::kIgnored;
    const std::string title =
        shape_.header.empty() ? "" : " (" + in_quotes(shape_.header[column]) + ")";
    shape_.notes.push_back(text("column ", column + 1, title, " holds ", why, ", and is left out"));
  }

  void assign_uses() {
    const std::optional<std::size_t> ids = id_column();
    shape_.ids_settled = !options_.id_column.empty();
    std::size_t lists = 0;
    for (std::size_t column = 0; column < width_; ++column) {
      const bool named = !shape_.header.empty();
      if (column == ids) {
        shape_.uses[column] = Use::kId;
      } else if (most_rows(column,
                           [](std::string_view cell) { return split_list(cell).has_value(); })) {
        shape_.uses[column] = Use::kList;
        ++lists;
      } else if (named && (is_id_name(shape_.header[column]) ||
                           (column < 2 && is_row_number_name(shape_.header[column])))) {
        ignore(column, "row names");
      } else if ((column == 0 && shape_.claimed_rows) ||
                 ((column == 0 || named) && most_rows(column, is_word))) {
        ignore(column, "text");
      }
    }
    const auto values = std::ranges::count(shape_.uses, Use::kValue);
    if (options_.role == Role::kIds && !ids && values > 1) {
      refuse(name_, "it has several columns; head the one that holds the ids \"id\"");
    }
    if (shape_.uses[0] == Use::kIgnored && shape_.header.empty() &&
        most_rows(0, ends_in_a_number)) {
      refuse(name_, "line ", shape_.first_line, " starts with ", in_quotes(rows_[0].cells[0]),
             ", which may be a label and a value; use one delimiter throughout, or add a header");
    }
    if (values == 0 && lists == 0 && options_.role != Role::kIds) {
      refuse(name_, "line ", shape_.first_line,
             " has no numbers but its id; write a vector in one cell as [0.1, 0.2]");
    }
    if (lists > 1)
      refuse(name_, "line ", shape_.first_line, " has ", lists, " lists of numbers, not one");
    for (std::size_t column = 0; column < width_ && lists == 1; ++column) {
      if (shape_.uses[column] != Use::kValue) continue;
      if (shape_.header.empty() && !shape_.ids_settled) {
        if (column > 0)
          refuse(name_, "column ", column + 1, " may hold ids; say which does with --id-column");
        shape_.uses[column] = Use::kId;
      } else {
        ignore(column, "no part of the vector");
      }
    }
  }

  /// Text with a letter or a mark in it, and not a number that is merely badly written.
  static bool is_word(std::string_view cell) {
    const bool numeral = cell.find_first_not_of("0123456789+-.,eE' %") == std::string_view::npos &&
                         cell.find_first_of("0123456789") != std::string_view::npos;
    return !is_missing(cell) && !numeral && !parse_number(cell);
  }

  const std::string& name_;
  const ReadOptions& options_;
  TableShape shape_;
  std::vector<Row> rows_;
  std::size_t width_ = 0;
};

}  // namespace

TableShape find_table_shape(const std::string& name, const std::deque<Line>& lines,
                            const ReadOptions& options) {
  return ShapeFinder(name, lines, options).find();
}

}  // namespace vecmend::formats
