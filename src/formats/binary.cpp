#include "formats/byte_reader.h"
#include "formats/readers.h"

namespace vecmend::formats {

std::size_t checked_rows(const std::string& name, std::size_t claimed, std::size_t row_bytes,
                         std::size_t bytes, const ReadOptions& options) {
  const std::size_t held = row_bytes == 0 ? claimed : bytes / row_bytes;
  if (options.rows && *options.rows <= std::min(claimed, held)) return *options.rows;
  if (held < claimed) {
    refuse(
        name, "the file is cut short: its header claims ", claimed, " rows, but it holds ", held,
        held > 0 ? text("; if it is the start of a larger file, read it with --rows ", held) : "");
  }
  if (bytes > claimed * row_bytes) {
    refuse(name, bytes - claimed * row_bytes, " bytes follow the ", claimed,
           " rows that its header claims; is it of another format or number type?");
  }
  return claimed;
}

Array read_bin(Input& input, Scalar scalar, const ReadOptions& options) {
  constexpr std::size_t kHeader = 8;
  const std::shared_ptr<MappedFile> file = input.map();
  if (file->bytes().size() < kHeader)
    refuse(input.name(), "the file is cut short: it has no header");
  ByteReader in(input.name(), file->bytes());
  const std::size_t claimed = in.take<std::uint32_t>();
  const std::size_t columns = in.take<std::uint32_t>();
  if (columns == 0 || (columns > kMaxDim && !options.wants_integers())) {
    refuse(input.name(), "its header claims rows of ", columns,
           " values; is it of another format?");
  }
  const std::size_t row_bytes = columns * scalar.bytes;
  std::size_t bytes = in.left();
  // big-ann's ground truth has all the distances after all the ids.
  if (options.role == Role::kTruth && bytes % (2 * row_bytes) == 0 &&
      bytes / (2 * row_bytes) == claimed) {
    bytes /= 2;
    if (scalar.bytes == 4) scalar.kind = 'i';  // some of big-ann's are named .fbin
  }
  const std::size_t rows = checked_rows(input.name(), claimed, row_bytes, bytes, options);
  return Array::packed(input.name(), file, kHeader, scalar, rows, columns);
}

Array read_vecs(Input& input, Scalar scalar, const ReadOptions& options) {
  constexpr std::size_t kPrefix = 4;
  const std::shared_ptr<MappedFile> file = input.map();
  const std::size_t size = file->bytes().size();
  if (size < kPrefix) refuse(input.name(), "the file is cut short: it has no whole row");
  const auto word_at = [&](std::size_t at) {
    return ByteReader(input.name(), file->bytes(), at).take<std::uint32_t>();
  };
  const std::size_t columns = word_at(0);
  if (columns == 0 || (columns > kMaxDim && !options.wants_integers())) {
    refuse(input.name(), "row 0 claims ", columns, " values; is the file of another format?");
  }
  Array array = Array::packed(input.name(), file, kPrefix, scalar, 0, columns);
  array.row_bytes += kPrefix;
  for (std::size_t at = 0; at < size && array.rows != options.rows;
       at += array.row_bytes, ++array.rows) {
    if (size - at >= kPrefix && word_at(at) != columns) {
      refuse(input.name(), "row ", array.rows, " has ", word_at(at), " values, but row 0 has ",
             columns);
    }
    if (size - at < array.row_bytes) {
      refuse(input.name(), "the file is cut short in row ", array.rows,
             array.rows > 0 ? text("; read the rows before it with --rows ", array.rows) : "");
    }
  }
  return array;
}

}  // namespace vecmend::formats
