#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "formats/input.h"
#include "vecmend/vectors.h"

namespace vecmend::formats {

/// A type of number, in NumPy's terms.
struct Scalar {
  char kind = 'f';  ///< 'f', 'i' or 'u'; 'B' for bfloat16; 'b' for a boolean; 'U' for UTF-32 text
  std::size_t bytes = 4;
  bool big_endian = false;
};

/// A column that is no part of the vector.
struct Column {
  std::string name;
  /// One for each row, written as JSON in UTF-8: `12`, `0.5`, `true`, `"shoe"`, `["a"]` or `null`.
  std::vector<std::string> values;
};

/// A matrix of numbers as a file holds it, which every format is read into.
struct Array {
  std::string name;
  std::shared_ptr<MappedFile> file;
  std::size_t offset = 0;
  Scalar scalar;
  std::size_t rows = 0;
  std::size_t columns = 0;
  std::size_t row_bytes = 0;
  std::size_t column_bytes = 0;

  /// One for each row, if the file has an id column of integers.
  std::vector<Id> ids;
  /// With ReadOptions::keep_columns: the id column, whatever it holds, and all the others.
  std::optional<Column> keys;
  std::vector<Column> others;
  /// The names of the columns that make the vector, in its order, if they have names.
  std::vector<std::string> vector_columns;
  std::optional<Metric> metric;
  /// The HDF5 file that it is one part of, if it is.
  std::shared_ptr<MappedFile> hdf5;
  /// What was left out or assumed, which the user should be told.
  std::vector<std::string> notes;

  /// Rows that lie one after another.
  static Array packed(std::string name, std::shared_ptr<MappedFile> file, std::size_t offset,
                      Scalar scalar, std::size_t rows, std::size_t columns);

  static Array of_ids(std::string name, std::span<const Id> ids);

  void keep_column(Column column, bool is_id) {
    (is_id ? keys.emplace() : others.emplace_back()) = std::move(column);
  }

  /// Drops any rows after so many.
  void keep_first(std::optional<std::size_t> count);

  /// A row's first value, as plain text or as JSON.
  [[nodiscard]] std::string text_at(std::size_t row, bool json) const;

  /// The rows as vectors. A layout that a view cannot describe is first converted, through a Spool.
  VectorsView vectors();

  /// Every value as an id, row after row. Throws FormatError at one that is not.
  [[nodiscard]] std::vector<Id> integers() const;
};

/// Which of the matrices in an HDF5 file is wanted. Text is read as whole numbers for kTruth and
/// kIds.
enum class Role { kBase, kLog, kQueries, kTruth, kIds };

struct ReadOptions {
  Role role = Role::kBase;
  /// An extension, such as "fbin", to go by in place of the file's own.
  std::string format{};
  /// The name or number (from 1) of a text file's id column, or "none". Empty: told from the
  /// header.
  std::string id_column{};
  /// Whether a text file's first row names its columns. Unset: told from what the row holds.
  std::optional<bool> header{};
  /// Reads just this many rows, whatever the file's header claims.
  std::optional<std::size_t> rows{};
  /// The dimension that is expected, if known. It can settle whether a column holds ids.
  std::size_t dim = 0;
  /// The columns that make the vector, or the array of an archive. Each is a name, a number from 1,
  /// "first:last" or "prefix*". Empty: worked out.
  std::vector<std::string> columns{};
  /// Another file's Array::vector_columns. If this file has them all, they are its vector too.
  std::vector<std::string> match_columns{};
  /// The format of a binary file whose name and first bytes do not tell it.
  std::string fallback_format{};
  /// Fills Array::keys and Array::others, and lets the id column hold text. Not for Role::kIds.
  bool keep_columns = false;
  /// Calls _arrow.serve, for a caller that is itself Python. Unset: a Python is started.
  std::function<std::string(const std::vector<std::string>& request, int output)> run_arrow{};

  [[nodiscard]] bool wants_integers() const { return role == Role::kTruth || role == Role::kIds; }
};

}  // namespace vecmend::formats
