#pragma once

// Which columns of a table are the vector and the id, by one rule for every format.

#include <cstddef>
#include <optional>
#include <string>
#include <vector>

#include "formats/array.h"

namespace vecmend::formats {

/// What is known of a column before its rows are read.
struct ColumnInfo {
  enum class Kind {
    kNumber,
    kList,
    kOther,
    /// An object or a list with vectors somewhere inside it.
    kWrapper,
  };

  /// Empty if the table has no header.
  std::string name;
  Kind kind = Kind::kOther;
  /// For a list or a wrapper: how long one is. For a list: whether it holds only whole numbers.
  std::size_t length = 0;
  bool whole = false;
};

struct ColumnChoice {
  /// The columns whose values make the vector, in its order.
  std::vector<std::size_t> vector;
  /// Whether they were asked for, and not worked out.
  bool asked = false;
  /// Says what was used and what was left out. Empty if there was nothing to choose.
  std::string note;
};

bool is_vector_name(std::string_view name);

std::optional<std::size_t> choose_id_column(const std::string& file,
                                            const std::vector<ColumnInfo>& columns,
                                            const ReadOptions& options);

/// Throws FormatError where it would have to guess.
ColumnChoice choose_vector_columns(const std::string& file, const std::vector<ColumnInfo>& columns,
                                   std::optional<std::size_t> id, const ReadOptions& options);

/// Such as `"a", "b" and 7 more`.
std::string list_names(const std::vector<std::string>& names);

}  // namespace vecmend::formats
