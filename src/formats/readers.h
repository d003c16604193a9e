#pragma once

// One reader for each family of formats. Each throws FormatError, naming the place and the cause.

#include <cstddef>

#include "formats/array.h"
#include "formats/input.h"
#include "formats/lines.h"

namespace vecmend::formats {

Array read_npy(Input& input, const ReadOptions& options);

/// .fbin and its family: a count of rows and of columns, then the values.
Array read_bin(Input& input, Scalar scalar, const ReadOptions& options);

/// .fvecs and its family: each row starts with its own length.
Array read_vecs(Input& input, Scalar scalar, const ReadOptions& options);

/// An ann-benchmarks or VIBE file. One with no log gives an empty array for Role::kLog.
Array read_hdf5(const std::shared_ptr<MappedFile>& mapped, const std::string& file_name,
                const ReadOptions& options);

/// CSV, TSV, and text with spaces between its values.
Array read_delimited(Lines& lines, const ReadOptions& options);

Array read_json_lines(Lines& lines, const ReadOptions& options);

/// The number of rows to read of a file that claims some and has bytes for the rest of it.
std::size_t checked_rows(const std::string& name, std::size_t claimed, std::size_t row_bytes,
                         std::size_t bytes, const ReadOptions& options);

}  // namespace vecmend::formats
