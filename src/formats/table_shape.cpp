#include "formats/table_shape.h"

#include <algorithm>
#include <map>
#include <utility>

#include "formats/cells.h"

namespace vecmend::formats {
namespace {

using Kind = ColumnInfo::Kind;
using Cells = std::vector<std::string_view>;

struct Row {
  std::size_t line;
  Cells cells;
  /// Counting the empty cells at its end.
  std::size_t full_width;
};

std::size_t count_numbers(const Cells& cells) {
  std::size_t count = 0;
  for (const std::string_view cell : cells) {
    const auto list = split_list(cell);
    count += list ? list->size() : parse_number(cell) ? 1 : 0;
  }
  return count;
}

/// How much of the text is numbers under a delimiter, and whether it gives a regular table.
struct Fit {
  char delimiter;
  std::size_t score = 0;
  /// Most lines have the same count of cells, and more than one.
  bool even = false;
  /// That count, if a line of words above them has it too.
  std::size_t headed = 0;
};

Fit fit_of(const std::deque<Line>& lines, char delimiter) {
  Fit fit{delimiter};
  std::map<std::size_t, std::size_t> widths;
  std::vector<std::size_t> headers;
  std::vector<std::string> texts;
  for (const Line& line : lines) {
    const Cells cells = split(line.text, delimiter, &texts);
    if (cells.size() == 1 && line.text.find(delimiter) == std::string::npos && delimiter != ',')
      continue;
    for (const std::string_view cell : cells) {
      if (parse_number(cell) || split_list(cell)) fit.score += cell.size() + 1;
    }
    ++widths[texts.size()];
    if (fit.score == 0) headers.push_back(texts.size());
  }
  for (const auto& [width, count] : widths) {
    if (width < 2 || fit.score == 0 || 4 * count < 3 * lines.size()) continue;
    fit.even = true;
    fit.headed = std::ranges::count(headers, width) > 0 ? width : 0;
  }
  return fit;
}

/// The delimiter under which the most of the text is numbers. A comma comes last of those that tie,
/// since it may be a decimal comma, unless no other occurs.
char find_delimiter(const std::deque<Line>& lines) {
  std::vector<Fit> fits;
  for (const char delimiter : {'\t', ';', '|', ',', ' '}) fits.push_back(fit_of(lines, delimiter));
  const Fit best = std::ranges::max(fits, {}, &Fit::score);
  if (best.score == 0) return ',';
  // A wrong delimiter also finds the numbers within a cell of text.
  for (const Fit& fit : fits) {
    if (fit.headed > 2 && best.headed == 0 && fit.delimiter != ' ') return fit.delimiter;
  }
  for (const Fit& fit : fits) {
    if (fit.delimiter == best.delimiter) break;
    const bool close = 2 * fit.score >= best.score && (fit.delimiter != ',' || !best.even);
    if (fit.even && (close || (fit.headed > 0 && !best.even))) return fit.delimiter;
  }
  return best.delimiter;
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

/// How many numbers are among the cells, if they count up from 0 or 1 once they are put in order.
std::size_t shuffled_count(Cells cells) {
  std::erase_if(cells, [](std::string_view cell) { return !parse_number(cell); });
  std::ranges::sort(cells, {}, [](std::string_view cell) { return std::pair(cell.size(), cell); });
  return counts_columns(cells, 0) || counts_columns(cells, 1) ? cells.size() : 0;
}

/// A vector in a cell, or a database's mark for a missing value, is in no title or header.
bool holds_data(const Row& row) {
  return std::ranges::any_of(row.cells, [](std::string_view cell) {
    return split_list(cell) || cell == "\\N" || cell == "NULL";
  });
}

/// Such as "cat 0.5": what a label and the first value look like under the wrong delimiter.
bool ends_in_a_number(std::string_view cell) {
  const std::size_t space = cell.find_last_of(" \t");
  return space != std::string_view::npos && parse_number(cell.substr(space + 1)) &&
         (cell[space] == '\t' || !parse_integer(cell.substr(space + 1)));
}

bool has_fraction(const Row& row) {
  return std::ranges::any_of(row.cells, [](std::string_view cell) {
    return parse_number(cell) && cell.find_first_of(".,eE") != std::string_view::npos;
  });
}

/// Text, a date or a code, and not a number that is missing or merely badly written.
bool is_word(std::string_view cell) {
  if (is_missing(cell) || parse_number(cell)) return false;
  const bool numeral = cell.find_first_not_of("0123456789+-.,eE' %") == std::string_view::npos &&
                       cell.find_first_of("0123456789") != std::string_view::npos;
  const std::size_t point = cell.find('.');
  const bool dotted_date =
      std::ranges::count(cell, '.') == 2 && point + 1 < cell.size() && cell.rfind('.') - point <= 3;
  return !numeral || dotted_date || cell.find('-', 1) != std::string_view::npos;
}

class ShapeFinder {
 public:
  ShapeFinder(const std::string& name, const std::deque<Line>& lines, const ReadOptions& options)
      : name_(name), options_(options) {
    shape_.delimiter = find_delimiter(lines);
    std::vector<std::string> texts;
    for (const Line& line : lines) {
      Cells cells = split(line.text, shape_.delimiter, &texts);
      if (!cells.empty()) rows_.push_back({line.number, std::move(cells), texts.size()});
    }
    width_ = usual_width(rows_);
    // The last columns may be empty in most rows.
    for (const Row& row : rows_) {
      const auto fitting = std::ranges::count(rows_, row.cells.size(), &Row::full_width);
      if (width_ > 0 && shape_.delimiter != ' ' && 2 * fitting > std::ssize(rows_))
        width_ = std::max(width_, row.cells.size());
    }
  }

  TableShape find() {
    if (width_ == 0)
      refuse(name_, "it holds no rows of numbers, and is no known kind of vector file");
    take_word2vec_header();
    take_titles_and_header();
    if (rows_.empty()) refuse(name_, "it has a header, but no rows");
    shape_.first_line = rows_.front().line;
    for (Row& row : rows_) {
      if (row.cells.size() < width_ && row.full_width >= width_) row.cells.resize(width_);
    }
    width_ = rows_.front().cells.size();
    // In a list of ids, what follows the id is a comment, which may have delimiters in it.
    if (options_.role == Role::kIds && !shape_.header.empty() && is_id_name(shape_.header[0]))
      width_ = shape_.header.size();
    if (!shape_.header.empty() && shape_.header.size() != width_) {
      refuse(name_, "line ", shape_.first_line, " has ", width_, " values, but the header has ",
             shape_.header.size());
    }
    if (options_.role == Role::kTruth && std::ranges::count(shape_.header, "rank") > 0) {
      refuse(
          name_,
          "the truth needs a row of ids for each query; write it as .npy, .ibin, .ivecs or .jsonl");
    }
    choose_columns();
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
    return !holds_data(row) && !parse_number(row.cells[0]) && row.cells.size() != width_ &&
           (row.full_width != width_ || shape_.header.empty()) && !has_fraction(row) &&
           2 * numbers < std::max(width_, row.cells.size()) && !counts_columns(row.cells, 0) &&
           !counts_columns(row.cells, 1);
  }

  [[nodiscard]] bool is_numeric_header(const Row& row) const {
    if (options_.header) return *options_.header && shape_.header.empty();
    if (holds_data(row)) return false;
    const bool from_zero = counts_columns(row.cells, 0);
    // Columns that are named by bare numbers may have been put in another order.
    if (shape_.header.empty() && !options_.wants_integers() && !from_zero &&
        !counts_columns(row.cells, 1) && shuffled_count(row.cells) > 3 &&
        std::ranges::any_of(rows_, has_fraction)) {
      if (shuffled_count(row.cells) > 5) return true;
      refuse(name_, "line ", row.line,
             " may be the numbers of the columns or a vector; say which with --header or "
             "--no-header");
    }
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

  [[nodiscard]] ColumnInfo describe(std::size_t column) const {
    ColumnInfo info{shape_.header.empty() ? "" : shape_.header[column]};
    std::size_t filled = 0;
    std::size_t words = 0;
    std::size_t numbers = 0;
    std::size_t lists = 0;
    info.whole = true;
    for (const Row& row : rows_) {
      if (column >= row.cells.size() || row.cells[column].empty() || row.cells[column] == "\\N")
        continue;
      const std::string_view cell = row.cells[column];
      ++filled;
      words += is_word(cell) ? 1 : 0;
      numbers += parse_number(cell) ? 1 : 0;
      if (const auto list = split_list(cell)) {
        ++lists;
        info.length = list->size();
        info.whole &= cell.find_first_of(".eE") == std::string_view::npos;
      }
    }
    if (2 * lists > filled) {
      info.kind = Kind::kList;
    } else if (column > 0 || !shape_.claimed_rows) {
      const bool empty = filled == 0 && (!shape_.header.empty() || holds_data(rows_.front()));
      if (!empty && words <= numbers) info.kind = Kind::kNumber;
    }
    return info;
  }

  /// With no header to say so, the id may still be told from its place.
  [[nodiscard]] std::optional<std::size_t> unnamed_id() const {
    const std::vector<ColumnInfo>& columns = shape_.columns;
    const bool numbered = std::ranges::all_of(
        rows_, [](const Row& row) { return parse_integer(row.cells[0]).has_value(); });
    if (shape_.claimed_rows && (numbered || options_.keep_columns)) return 0;
    if (!shape_.header.empty() || !options_.columns.empty()) return std::nullopt;
    if (std::ranges::count(columns, Kind::kList, &ColumnInfo::kind) == 1) {
      for (std::size_t column = 1; column < width_; ++column) {
        if (columns[column].kind == Kind::kNumber)
          refuse(name_, "column ", column + 1, " may hold ids; say which does with --id-column");
      }
      if (columns[0].kind == Kind::kNumber) return 0;
    }
    if (options_.keep_columns && columns[0].kind == Kind::kOther && shape_.delimiter == ' ')
      return 0;
    return std::nullopt;
  }

  void choose_columns() {
    for (std::size_t column = 0; column < width_; ++column)
      shape_.columns.push_back(describe(column));
    shape_.id = choose_id_column(name_, shape_.columns, options_);
    shape_.ids_settled = !options_.id_column.empty();
    if (!shape_.id && !shape_.ids_settled) shape_.id = unnamed_id();
    if (shape_.header.empty() && shape_.columns[0].kind == Kind::kOther && !shape_.id &&
        options_.columns.empty() && most_rows(0, ends_in_a_number)) {
      refuse(name_, "line ", shape_.first_line, " starts with ", in_quotes(rows_[0].cells[0]),
             ", which may be a label and a value; use one delimiter throughout, or add a header");
    }
    if (options_.role == Role::kIds && shape_.id) {
      shape_.choice.vector = {*std::exchange(shape_.id, std::nullopt)};
      return;
    }
    shape_.choice = choose_vector_columns(name_, shape_.columns, shape_.id, options_);
    shape_.ids_settled |= shape_.choice.asked;
    if (options_.role == Role::kIds && !shape_.header.empty() && shape_.choice.vector.size() > 1)
      refuse(name_, "it has several columns; head the one that holds the ids \"id\"");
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
