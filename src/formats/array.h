#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "formats/input.h"
#include "vecmend/vectors.h"

namespace vecmend::formats {

/// A type of number, in NumPy's terms.
struct Scalar {
  char kind = 'f';  ///< 'f', 'i' or 'u'
  std::size_t bytes = 4;
  bool big_endian = false;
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

  /// One for each row, if the file has an id column.
  std::vector<Id> ids;
  std::optional<Metric> metric;
  /// The HDF5 file that it is one part of, if it is.
  std::shared_ptr<MappedFile> hdf5;
  /// What was left out or assumed, which the user should be told.
  std::vector<std::string> notes;

  /// Rows that lie one after another.
  static Array packed(std::string name, std::shared_ptr<MappedFile> file, std::size_t offset,
                      Scalar scalar, std::size_t rows, std::size_t columns);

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

  [[nodiscard]] bool wants_integers() const { return role == Role::kTruth || role == Role::kIds; }
};

}  // namespace vecmend::formats
