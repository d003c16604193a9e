#include <algorithm>
#include <cstring>
#include <string_view>
#include <vector>

#include "formats/cells.h"
#include "formats/readers.h"

namespace vecmend::formats {
namespace {

/// The header is a Python dict. Gives what follows `'key':`.
std::string_view value_of(const std::string& name, std::string_view header, std::string_view key) {
  for (const char quote : {'\'', '"'}) {
    const std::size_t at = header.find(text(quote, key, quote));
    const std::size_t colon = header.find(':', at);
    if (colon != std::string_view::npos) return trim(header.substr(colon + 1));
  }
  refuse(name, "the .npy header has no ", key);
}

Scalar parse_scalar(const std::string& name, std::string_view value, bool allow_text) {
  if (value.size() < 2 || (value[0] != '\'' && value[0] != '"')) {
    refuse(name, "it holds records, not plain numbers");
  }
  const std::string_view type = value.substr(1, value.find(value[0], 1) - 1);
  const bool ordered =
      !type.empty() && std::string_view("<>|=").find(type[0]) != std::string_view::npos;
  const std::string_view plain = type.substr(ordered ? 1 : 0);
  if (allow_text && type.starts_with("<U")) {
    const Id length = parse_integer(type.substr(2)).value_or(0);
    if (length > 0 && length < (1 << 20)) return {'U', 4 * static_cast<std::size_t>(length)};
  }
  for (const std::string_view known :
       {"f2", "f4", "f8", "f16", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8", "b1"}) {
    if (plain != known) continue;
    const auto bytes = static_cast<std::size_t>(known == "f16" ? 16 : known[1] - '0');
    if (bytes <= sizeof(long double)) return {known[0], bytes, type[0] == '>'};
  }
  if (allow_text && plain == "O")
    refuse(name, "it holds pickled Python objects, which are not read; save it as numbers or str");
  refuse(name, "its values are of type ", in_quotes(type), ", but vectors are real numbers");
}

std::vector<std::size_t> parse_shape(const std::string& name, std::string_view value) {
  const std::size_t end = value.find(')');
  if (!value.starts_with('(') || end == std::string_view::npos)
    refuse(name, "the .npy shape is damaged");
  std::vector<std::size_t> shape;
  for (std::string_view rest = value.substr(1, end - 1); !(rest = trim(rest)).empty();) {
    std::string_view item = trim(rest.substr(0, rest.find(',')));
    rest.remove_prefix(std::min(rest.size(), std::min(rest.find(','), rest.size()) + 1));
    if (item.ends_with('L')) item.remove_suffix(1);  // as Python 2 wrote it
    const std::optional<Id> length = parse_integer(item);
    if (!length || *length < 0) refuse(name, "the .npy shape is damaged");
    shape.push_back(static_cast<std::size_t>(*length));
  }
  return shape;
}

}  // namespace

NpyHeader parse_npy_header(const std::string& name, std::string_view start) {
  if (start.size() < 12) refuse(name, "the file is cut short in its .npy header");
  if (!start.starts_with("\x93NUMPY")) refuse(name, "it does not start as a .npy file does");
  const int version = static_cast<unsigned char>(start[6]);
  if (version < 1 || version > 3)
    refuse(name, "it has .npy version ", version, ", but 1 to 3 are known");
  const std::size_t length_bytes = version == 1 ? 2 : 4;
  std::uint32_t length = 0;
  std::memcpy(&length, &start[8], length_bytes);
  const std::size_t offset = 8 + length_bytes + length;
  if (offset > start.size()) refuse(name, "the .npy header is cut short, or is over 64 KiB long");
  const std::string_view header = start.substr(8 + length_bytes, length);

  const std::string_view type = value_of(name, header, "descr");
  const std::string_view order = value_of(name, header, "fortran_order");
  if (!order.starts_with("True") && !order.starts_with("False"))
    refuse(name, "the .npy order is damaged");
  return {std::string(type), order.starts_with("True"),
          parse_shape(name, value_of(name, header, "shape")), offset};
}

Array npy_array(const std::string& name, const NpyHeader& header,
                const std::shared_ptr<MappedFile>& file, std::size_t offset, std::size_t size,
                const ReadOptions& options, bool allow_text) {
  const Scalar scalar = parse_scalar(name, header.type, allow_text);
  std::vector<std::size_t> shape = header.shape;
  if (shape.empty() || shape.size() > 2) {
    refuse(name, "the array has ", shape.size(),
           " dimensions, but vectors take 2, or 1 for a single one");
  }
  if (shape.size() == 1) shape.insert(options.wants_integers() ? shape.end() : shape.begin(), 1);
  if (shape[1] > (std::size_t{1} << 40) || (shape[1] == 0 && shape[0] > 0)) {
    refuse(name, "its header claims rows of ", shape[1], " values");
  }

  if (size < header.bytes) refuse(name, "the file was cut short while it was being read");
  const std::size_t bytes = size - header.bytes;
  const std::size_t row_bytes = shape[1] * scalar.bytes;
  const bool by_column = header.by_column && shape[0] > 1 && shape[1] > 1;
  if (by_column && bytes / row_bytes < shape[0]) refuse(name, "the file is cut short");
  Array array = Array::packed(name, file, offset + header.bytes, scalar,
                              checked_rows(name, shape[0], row_bytes, bytes, options), shape[1]);
  if (by_column) {
    array.row_bytes = scalar.bytes;
    array.column_bytes = shape[0] * scalar.bytes;
  }
  return array;
}

Array read_npy(Input& input, const ReadOptions& options) {
  const NpyHeader header = parse_npy_header(input.name(), input.start());
  const std::shared_ptr<MappedFile> file = input.map();
  return npy_array(input.name(), header, file, 0, file->bytes().size(), options, false);
}

}  // namespace vecmend::formats
