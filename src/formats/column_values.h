#pragma once

// The values of the columns that are not the vector.

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "formats/array.h"
#include "formats/cells.h"

namespace vecmend::formats {

void append_utf8(std::string& out, unsigned code_point);

/// The text as a JSON string. If it is not UTF-8, it is taken to be Windows-1252.
std::string json_string(std::string_view text);

/// Turns the cells of a text table's column into JSON. They become numbers or booleans only if all
/// of them are, or are marked as missing, so that a code such as "007" keeps its column as text.
/// Returns a cell that kept the column as text, if most of the others are numbers.
std::optional<std::string> cells_to_json(std::vector<std::string>& cells);

/// Gathers the id column, whose values need be whole numbers only where they name stored vectors.
class IdColumn {
 public:
  explicit IdColumn(const ReadOptions& options)
      : lenient_(options.keep_columns || options.role == Role::kLog ||
                 options.role == Role::kQueries) {}

  /// Throws a FormatError that starts with `name` and `place` if it must be an integer and is not.
  void add(std::string_view value, const std::string& name, const auto&... place) {
    ++count_;
    if (const std::optional<Id> id = parse_integer(trim(value))) return ids_.push_back(*id);
    if (lenient_) return;
    refuse(name, place..., ": ", in_quotes(value),
           " is not an id (a 64-bit integer); --id-column none numbers the rows instead");
  }
  [[nodiscard]] std::size_t size() const { return count_; }
  /// Gives the array its ids, if all are integers.
  void finish(Array& array, const ReadOptions& options);

 private:
  bool lenient_;
  std::size_t count_ = 0;
  std::vector<Id> ids_;
};

}  // namespace vecmend::formats
