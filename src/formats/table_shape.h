#pragma once

#include <cstddef>
#include <deque>
#include <optional>
#include <string>
#include <vector>

#include "formats/array.h"
#include "formats/column_choice.h"
#include "formats/lines.h"

namespace vecmend::formats {

/// What the columns of a text table mean.
struct TableShape {
  char delimiter = ',';
  /// The number of the first line that holds a row.
  std::size_t first_line = 0;
  /// The cells of the header, if there is one. It may come again where files were joined.
  std::vector<std::string> header;
  std::vector<ColumnInfo> columns;
  std::optional<std::size_t> id;
  ColumnChoice choice;
  /// The count of rows that a word2vec header claims.
  std::optional<std::size_t> claimed_rows;
  /// Whether the user or the file has said which columns are ids, so that none need be suspected.
  bool ids_settled = false;
};

/// Works the shape out from the first lines. Throws FormatError where it would have to guess.
TableShape find_table_shape(const std::string& name, const std::deque<Line>& lines,
                            const ReadOptions& options);

}  // namespace vecmend::formats
