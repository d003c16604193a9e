#pragma once

// One reader for each family of formats. Each throws FormatError, naming the place and the cause.

#include <cstddef>
#include <string_view>
#include <vector>

#include "formats/array.h"
#include "formats/input.h"
#include "formats/lines.h"

namespace vecmend::formats {

Array read_npy(Input& input, const ReadOptions& options);

struct NpyHeader {
  /// As NumPy writes it, in its quotes.
  std::string type;
  bool by_column = false;
  std::vector<std::size_t> shape;
  std::size_t bytes = 0;
};

NpyHeader parse_npy_header(const std::string& name, std::string_view start);

/// The .npy file that takes up `size` bytes of `file` from `offset`.
Array npy_array(const std::string& name, const NpyHeader& header,
                const std::shared_ptr<MappedFile>& file, std::size_t offset, std::size_t size,
                const ReadOptions& options, bool allow_text);

Array read_npz(Input& input, const ReadOptions& options);
Array read_safetensors(Input& input, const ReadOptions& options);

bool is_faiss(std::string_view start);
Array read_faiss(Input& input, const ReadOptions& options);

/// The answer of python/vecmend/_arrow.py, which is given the file `input` as its standard input.
std::shared_ptr<MappedFile> ask_pyarrow(const std::string& name,
                                        const std::vector<std::string>& request,
                                        const ReadOptions& options, int input = -1);
/// A Parquet or Arrow file, or a folder of them.
Array read_arrow(const std::string& name, const std::string& path, const ReadOptions& options);

/// .fbin and its family: a count of rows and of columns, then the values.
Array read_bin(Input& input, Scalar scalar, const ReadOptions& options);

/// .fvecs and its family: each row starts with its own length.
Array read_vecs(Input& input, Scalar scalar, const ReadOptions& options);

/// An ann-benchmarks or VIBE file. One with no log gives an empty array for Role::kLog.
Array read_hdf5(const std::shared_ptr<MappedFile>& mapped, const std::string& file_name,
                const ReadOptions& options);

/// CSV, TSV, and text with spaces between its values.
Array read_delimited(Lines& lines, const ReadOptions& options);

/// Ids with no header: any number on a line, or one and a comment.
bool is_id_list(std::string_view start);
Array read_id_list(Lines& lines, const ReadOptions& options);

Array read_json_lines(Lines& lines, const ReadOptions& options);
/// One JSON list of rows, however it is broken into lines.
Array read_json_array(Lines& lines, const ReadOptions& options);

/// The number of rows to read of a file that claims some and has bytes for the rest of it.
std::size_t checked_rows(const std::string& name, std::size_t claimed, std::size_t row_bytes,
                         std::size_t bytes, const ReadOptions& options);

}  // namespace vecmend::formats
