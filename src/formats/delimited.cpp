#include <algorithm>
#include <array>
#include <cmath>
#include <map>
#include <vector>

#include "formats/cells.h"
#include "formats/readers.h"
#include "formats/row_sink.h"
#include "formats/table_shape.h"

namespace vecmend::formats {
namespace {

constexpr std::size_t kPreviewLines = 40;

/// Watches the first and last columns of values for one that is really ids with no header to say
/// so.
class IdSuspicion {
 public:
  void see(const std::vector<double>& row) {
    const auto whole = [](double value) { return value == std::floor(value); };
    if (row.size() < 2) return;
    fractions_ |= !std::ranges::all_of(row, whole);
    for (const std::size_t end : {0, 1}) {
      const double value = end == 0 ? row.front() : row.back();
      cleared_[end] |= !whole(value);
      if (!cleared_[end]) seen_[end].push_back(value);
    }
    for (std::size_t i = 1; i + 1 < row.size(); ++i)
      largest_ = std::max(largest_, std::fabs(row[i]));
  }

  /// End 0 is the first column and end 1 the last.
  [[nodiscard]] bool suspects(std::size_t end) const {
    std::vector<double> values = seen_[end];
    if (cleared_[end] || values.size() < 2) return false;
    const bool ascending = std::ranges::is_sorted(values);
    std::ranges::sort(values);
    const std::ptrdiff_t repeats = values.end() - std::unique(values.begin(), values.end());
    if (4 * repeats > std::ssize(values)) return false;
    // Among fractions, distinct whole numbers stand out. Among whole numbers, they must do more to.
    return fractions_ || (ascending && values.size() > 3) ||
           (values.size() > 20 && std::ranges::max(values) > 4 * largest_ && largest_ > 0);
  }

 private:
  std::array<std::vector<double>, 2> seen_;
  std::array<bool, 2> cleared_{};
  bool fractions_ = false;
  double largest_ = 0;
};

class TableReader {
 public:
  TableReader(Lines& lines, const ReadOptions& options)
      : lines_(lines),
        name_(lines.name()),
        options_(options),
        shape_(find_table_shape(name_, lines.preview(kPreviewLines), options)),
        sink_(name_, options) {
    std::vector<bool> used(shape_.columns.size());
    for (const std::size_t column : shape_.choice.vector) {
      used[column] = true;
      needed_ = std::max(needed_, column + 1);
      has_list_ |= shape_.columns[column].kind == ColumnInfo::Kind::kList;
    }
    if (shape_.id) needed_ = std::max(needed_, *shape_.id + 1);
    for (std::size_t column = 0; column < used.size() && options.keep_columns; ++column) {
      // pandas gives no name to its own numbering of the rows.
      const bool numbering = column == 0 && column != shape_.id && !shape_.header.empty() &&
                             shape_.header[0].empty() &&
                             shape_.columns[0].kind == ColumnInfo::Kind::kNumber;
      if (!used[column] && !numbering) kept_[column] = {};
    }
  }

  Array read() {
    for (std::optional<Line> line; !sink_.full() && (line = lines_.next());) {
      const std::vector<std::string_view> cells =
          split(line->text, shape_.delimiter, kept_.empty() ? nullptr : &texts_);
      if (line->number < shape_.first_line || cells.empty() ||
          std::ranges::equal(cells, shape_.header))
        continue;
      read_row(*line, cells);
    }
    if (shape_.claimed_rows && *shape_.claimed_rows != sink_.rows() && !sink_.full()) {
      refuse(name_, "its first line claims ", *shape_.claimed_rows, " rows, but it holds ",
             sink_.rows(), "; if that is right, read it with --rows ", sink_.rows());
    }
    if (first_comma_ && (has_point_ || !decimal_commas_)) {
      refuse(name_, *first_comma_,
             " it is unclear whether the comma is a decimal point; write numbers without thousands "
             "separators");
    }
    for (const std::size_t end : {0, 1}) {
      if (shape_.ids_settled || !suspicion_.suspects(end)) continue;
      if (values_.size() == options_.dim) break;
      const std::vector<std::size_t>& vector = shape_.choice.vector;
      const std::size_t column = (end == 0 ? vector.front() : vector.back()) + 1;
      refuse(name_, "from line ", shape_.first_line, " on, column ", column,
             " holds distinct whole numbers, so it may be ids and no part of the vectors; say "
             "which with "
             "--id-column ",
             column,
             " or --id-column none, or in a second input, with a header that names it \"id\"");
    }
    Array array = sink_.finish();
    if (!shape_.choice.note.empty() && options_.role != Role::kIds)
      array.notes.insert(array.notes.begin(), shape_.choice.note);
    for (const std::size_t column : shape_.choice.vector) {
      if (!shape_.header.empty()) array.vector_columns.push_back(shape_.header[column]);
    }
    for (auto& [column, cells] : kept_) {
      const std::string& title = shape_.columns[column].name;
      Column values{title.empty() ? std::to_string(column + 1) : title, std::move(cells)};
      if (const auto odd = cells_to_json(values.values); odd && column != shape_.id) {
        array.notes.push_back(text("the column ", in_quotes(values.name),
                                   " is read as text, since it holds ", in_quotes(*odd)));
      }
      array.keep_column(std::move(values), column == shape_.id);
    }
    return array;
  }

 private:
  /// Whether a row lacks cells in such a way that numbers of other columns may have moved up into
  /// the vector. Empty cells at its end are not lacking.
  bool lacks_numbers(const Line& line, std::size_t filled) {
    const auto holds_numbers = [](const ColumnInfo& column) {
      return column.kind == ColumnInfo::Kind::kNumber;
    };
    if (has_list_ || options_.role == Role::kIds || filled >= shape_.columns.size() ||
        std::ranges::none_of(std::span(shape_.columns).subspan(needed_), holds_numbers)) {
      return false;
    }
    split(line.text, shape_.delimiter, &texts_);
    return texts_.size() < shape_.columns.size();
  }

  void read_row(const Line& whole, const std::vector<std::string_view>& cells) {
    const std::size_t line = whole.number;
    const std::size_t width = shape_.columns.size();
    const bool listed = options_.role == Role::kIds && !has_list_;
    // What follows the id that starts a line is a comment.
    const bool commented = listed && needed_ == 1 && width > 1;
    if (listed && width == 1) {
      for (std::size_t column = 0; column < cells.size(); ++column)
        add(line, column, cells[column]);
      return sink_.end_row(line, false);
    }
    if (cells.size() < needed_ || (cells.size() > width && !commented) ||
        lacks_numbers(whole, cells.size())) {
      refuse(name_, "line ", line, " has ", cells.size(), " values, but line ", shape_.first_line,
             " has ", width);
    }
    values_.clear();
    for (const std::size_t column : shape_.choice.vector) {
      if (shape_.columns[column].kind != ColumnInfo::Kind::kList) {
        add(line, column, cells[column]);
        continue;
      }
      const auto list = split_list(cells[column]);
      if (!list) refuse_cell(line, column, cells[column], "a list of numbers");
      for (const std::string_view item : *list) add(line, column, item);
    }
    if (shape_.id) sink_.add_id(cells[*shape_.id], "line ", line, ", column ", *shape_.id + 1);
    for (auto& [column, kept] : kept_)
      kept.push_back(column < texts_.size() ? std::move(texts_[column]) : "");
    if (!has_list_) suspicion_.see(values_);
    sink_.end_row(line, shape_.id.has_value());
  }

  void add(std::size_t line, std::size_t column, std::string_view cell) {
    if (options_.wants_integers())
      return sink_.add_integer(cell, "line ", line, ", column ", column + 1);
    const std::optional<double> number = parse_number(cell);
    if (!number) refuse_cell(line, column, cell, "a number");
    has_point_ |= cell.find('.') != std::string_view::npos;
    if (const std::size_t comma = cell.find(','); comma != std::string_view::npos) {
      if (!first_comma_)
        first_comma_ = text("line ", line, ", column ", column + 1, ": in ", in_quotes(cell));
      // Between semicolons a comma is a decimal one. Elsewhere "1,234" may be over a thousand.
      decimal_commas_ |=
          shape_.delimiter == ';' || comma + 4 != cell.size() || std::fabs(*number) < 1;
    }
    values_.push_back(*number);
    sink_.add_number(line, *number);
  }

  [[noreturn]] void refuse_cell(std::size_t line, std::size_t column, std::string_view cell,
                                std::string_view wanted) const {
    refuse(name_, "line ", line, ", column ", column + 1, ": ", in_quotes(cell), " is not ",
           wanted);
  }

  Lines& lines_;
  const std::string& name_;
  const ReadOptions& options_;
  TableShape shape_;
  RowSink sink_;
  /// How many cells a row must have.
  std::size_t needed_ = 0;
  bool has_list_ = false;
  std::vector<std::string> texts_;
  std::map<std::size_t, std::vector<std::string>> kept_;
  IdSuspicion suspicion_;
  std::vector<double> values_;
  std::optional<std::string> first_comma_;
  bool has_point_ = false;
  bool decimal_commas_ = false;
};

}  // namespace

Array read_delimited(Lines& lines, const ReadOptions& options) {
  return TableReader(lines, options).read();
}

}  // namespace vecmend::formats
