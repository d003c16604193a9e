#include <algorithm>
#include <array>
#include <cmath>
#include <vector>

#include "formats/cells.h"
#include "formats/readers.h"
#include "formats/row_sink.h"
#include "formats/table_shape.h"

namespace vecmend::formats {
namespace {

using Use = TableShape::Use;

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
        sink_(name_, options) {}

  Array read() {
    for (std::optional<Line> line; !sink_.full() && (line = lines_.next());) {
      const std::vector<std::string_view> cells = split(line->text, shape_.delimiter);
      if (line->number < shape_.first_line || cells.empty() ||
          std::ranges::equal(cells, shape_.header))
        continue;
      read_row(line->number, cells);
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
      const auto& uses = shape_.uses;
      const std::size_t column =
          end == 0
              ? static_cast<std::size_t>(std::ranges::find(uses, Use::kValue) - uses.begin()) + 1
              : static_cast<std::size_t>(uses.rend() -
                                         std::find(uses.rbegin(), uses.rend(), Use::kValue));
      refuse(name_, "from line ", shape_.first_line, " on, column ", column,
             " holds distinct whole numbers, so it may be ids and no part of the vectors; say "
             "which with "
             "--id-column ",
             column,
             " or --id-column none, or in a second input, with a header that names it \"id\"");
    }
    Array array = sink_.finish();
    array.notes = shape_.notes;
    return array;
  }

 private:
  void read_row(std::size_t line, const std::vector<std::string_view>& cells) {
    const std::vector<Use>& uses = shape_.uses;
    const bool any_width = options_.role == Role::kIds && shape_.header.empty();
    const auto ignored = [](Use use) { return use == Use::kIgnored; };
    if (!any_width && (cells.size() > uses.size() ||
                       !std::all_of(uses.begin() + std::ssize(cells), uses.end(), ignored))) {
      refuse(name_, "line ", line, " has ", cells.size(), " values, but line ", shape_.first_line,
             " has ", uses.size());
    }
    // Of a table with an id column, a list of ids takes that column alone.
    const bool only_ids = options_.role == Role::kIds && std::ranges::count(uses, Use::kId) > 0;
    std::optional<Id> id;
    values_.clear();
    for (std::size_t column = 0; column < cells.size(); ++column) {
      const Use use = any_width ? Use::kValue : uses[column];
      if (use == Use::kId) id = integer(line, column, cells[column]);
      if (only_ids) continue;
      if (use == Use::kValue) add(line, column, cells[column]);
      if (use != Use::kList) continue;
      const auto list = split_list(cells[column]);
      if (!list) refuse_cell(line, column, cells[column], "a list of numbers");
      for (const std::string_view item : *list) add(line, column, item);
    }
    if (only_ids) sink_.add_integer(*std::exchange(id, std::nullopt));
    if (std::ranges::count(uses, Use::kValue) > 0) suspicion_.see(values_);
    sink_.end_row(line, id);
  }

  void add(std::size_t line, std::size_t column, std::string_view cell) {
    if (options_.wants_integers()) return sink_.add_integer(integer(line, column, cell));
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

  [[nodiscard]] Id integer(std::size_t line, std::size_t column, std::string_view cell) const {
    const std::optional<Id> value = parse_integer(cell);
    if (!value) {
      refuse_cell(line, column, cell,
                  options_.wants_integers()
                      ? "an id (a 64-bit integer)"
                      : "an id (a 64-bit integer); --id-column none numbers the rows instead");
    }
    return *value;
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
