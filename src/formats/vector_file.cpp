#include "formats/vector_file.h"

#include <array>
#include <filesystem>
#include <string_view>

#include "formats/cells.h"
#include "formats/readers.h"

namespace vecmend::formats {
namespace {

struct BinaryFormat {
  std::string_view extension;
  Array (*read)(Input&, Scalar, const ReadOptions&);
  Scalar scalar;
};

constexpr std::array kBinaryFormats{
    BinaryFormat{"fbin", read_bin, {'f', 4}},   BinaryFormat{"u8bin", read_bin, {'u', 1}},
    BinaryFormat{"i8bin", read_bin, {'i', 1}},  BinaryFormat{"ibin", read_bin, {'i', 4}},
    BinaryFormat{"fvecs", read_vecs, {'f', 4}}, BinaryFormat{"bvecs", read_vecs, {'u', 1}},
    BinaryFormat{"ivecs", read_vecs, {'i', 4}}};

struct ForeignFormat {
  std::string_view magic;
  std::string_view advice;
};

constexpr std::array kForeignFormats{
    ForeignFormat{"\x89VMEND", "it is a vecmend index, not a file of vectors"},
    ForeignFormat{"PK\x03\x04",
                  "it is a zip archive, such as .npz or .xlsx; save the vectors as .npy or .csv"},
    ForeignFormat{"PAR1", "it is a Parquet file; save the vectors as .npy or .csv"}};

/// A line that starts with a bracket may also be a row of a table, whose first cell is a list or a
/// word.
bool is_json_lines(Lines& lines, const std::string& extension) {
  if (extension == "jsonl" || extension == "ndjson" || extension == "json") return true;
  const std::string_view first = trim(lines.preview(1).front().text);
  return first.starts_with('{') && first.ends_with('}');
}

}  // namespace

std::string extension_of(const std::string& path) {
  std::filesystem::path name = lower_case(path);
  if (name.extension() == ".gz") name = name.stem();
  return name.has_extension() ? name.extension().string().substr(1) : "";
}

Array read_array(const std::string& path, const ReadOptions& options) {
  Input input(path);
  const std::string_view start = input.start();
  if (start.empty()) refuse(input.name(), "it is empty");
  if (start.starts_with("\x93NUMPY")) return read_npy(input, options);
  if (start.starts_with("\x89HDF\r\n\x1a\n")) return read_hdf5(input.map(), input.name(), options);
  std::string extension = options.format.empty() ? extension_of(path) : options.format;
  // big-ann's ground truth comes under many names.
  if (options.role == Role::kTruth && (extension == "bin" || extension == "gt")) extension = "ibin";
  for (const BinaryFormat& format : kBinaryFormats) {
    if (extension == format.extension) return format.read(input, format.scalar, options);
  }
  for (const ForeignFormat& format : kForeignFormats) {
    if (start.starts_with(format.magic)) refuse(input.name(), format.advice);
  }
  if (extension == "npy" || extension == "hdf5" || extension == "h5") {
    refuse(input.name(), "it is not a .", extension, " file: it does not start as one does");
  }
  Lines lines(input);
  if (lines.preview(1).empty()) refuse(input.name(), "it is empty");
  return is_json_lines(lines, extension) ? read_json_lines(lines, options)
                                         : read_delimited(lines, options);
}

}  // namespace vecmend::formats
