#pragma once

// The values of the columns that are not the vector.

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "formats/array.h"

namespace vecmend::formats {

void append_utf8(std::string& out, unsigned code_point);

/// The text as a JSON string. If it is not UTF-8, it is taken to be Windows-1252.
std::string json_string(std::string_view text);

/// The shortest JSON that reads back as this number and as no integer; null if it is not finite.
std::string json_real(double number);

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

  /// Returns false if the value must be an integer and is not.
  [[nodiscard]] bool add(std::string_view value);
  [[nodiscard]] std::size_t size() const { return count_; }
  /// Gives the array its ids, if all are integers.
  void finish(Array& array, const ReadOptions& options);

  /// Ends a message about a value that add() refused.
  static constexpr std::string_view kWanted =
      "an id (a 64-bit integer); --id-column none numbers the rows instead";

 private:
  bool lenient_;
  std::size_t count_ = 0;
  std::vector<Id> ids_;
};

}  // namespace vecmend::formats
