// vecmend._readers: the command's readers of files, for vecmend._files.

#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/filesystem.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/string_view.h>
#include <nanobind/stl/vector.h>

#include "convert.h"
#include "formats/column_values.h"
#include "formats/vector_file.h"

namespace vecmend::python {
namespace {

using formats::Array;
using nb::literals::operator""_a;

/// Names and messages need not be UTF-8.
nb::object to_text(const std::string& bytes) {
  return nb::steal(PyUnicode_DecodeFSDefault(bytes.c_str()));
}

/// As JSON: a list of the name and then the values.
nb::bytes to_json(const formats::Column& column) {
  std::string json = std::string(1, '[').append(formats::json_string(column.name));
  for (const std::string& value : column.values) json.append(",").append(value);
  json += ']';
  return nb::bytes(json.data(), json.size());
}

/// The matrix where it lies in the mapped file, which the result keeps open.
void put_matrix(Array& array, nb::dict& result) {
  using Held = std::shared_ptr<formats::MappedFile>;
  const auto bytes = array.file->bytes();
  const nb::capsule owner(new Held(array.file),
                          [](void* held) noexcept { delete static_cast<Held*>(held); });
  static constexpr std::byte kNothing{};
  result["bytes"] = nb::ndarray<nb::numpy, const std::uint8_t>(
      bytes.empty() ? &kNothing : bytes.data(), {bytes.size()}, owner);
  result["type"] = text(array.scalar.kind == 'b' ? 'u' : array.scalar.kind, array.scalar.bytes);
  result["shape"] = nb::make_tuple(array.rows, array.columns);
  result["offset"] = array.offset;
  result["strides"] = nb::make_tuple(array.row_bytes, array.column_bytes);
}

nb::dict read(const std::filesystem::path& path, formats::ReadOptions options, nb::handle arrow) {
  options.run_arrow = [arrow](const std::vector<std::string>& request, int output) {
    const GilHeld held;
    nb::list words;
    for (const std::string& word : request) words.append(to_text(word));
    const nb::object failure = call_python(arrow, words, output);
    const auto bytes = nb::steal<nb::bytes>(PyUnicode_EncodeFSDefault(failure.ptr()));
    if (!bytes.is_valid()) throw nb::python_error();
    return std::string(bytes.c_str());
  };
  std::vector<Id> integers;
  Array array = without_gil([&] {
    // To Python, "-" is a file like any other.
    Array got = formats::read_array(path == "-" ? "./-" : path.string(), options);
    if (options.wants_integers()) {
      integers = got.integers();
    } else {
      got.vectors();
    }
    return got;
  });
  nb::dict result;
  if (!options.wants_integers()) put_matrix(array, result);
  result["ids"] = to_python(std::move(options.wants_integers() ? integers : array.ids));
  nb::list notes;
  for (const std::string& note : array.notes) notes.append(to_text(array.name + ": " + note));
  result["notes"] = notes;
  nb::list used;
  for (const std::string& name : array.vector_columns) used.append(to_text(name));
  result["vector_columns"] = used;
  nb::list others;
  for (const formats::Column& column : array.others) others.append(to_json(column));
  result["others"] = others;
  result["keys"] = array.keys ? nb::object(to_json(*array.keys)) : nb::none();
  result["metric"] = array.metric ? nb::cast(to_string(*array.metric)) : nb::none();
  return result;
}

}  // namespace
}  // namespace vecmend::python

NB_MODULE(_readers, module) {       // NOLINT(performance-unnecessary-value-param)
  using namespace vecmend::python;  // NOLINT(google-build-using-namespace)
  using Names = std::vector<std::string>;
  module.def(
      "read",
      [](const std::filesystem::path& path, int role, const std::string& format,
         const Names& columns, const std::string& id_column, std::optional<bool> header,
         std::optional<std::size_t> rows, const Names& match_columns, bool keep_columns,
         nb::handle arrow) {
        try {
          return read(path,
                      {.role = static_cast<vecmend::formats::Role>(role),
                       .format = format,
                       .id_column = id_column,
                       .header = header,
                       .rows = rows,
                       .columns = columns,
                       .match_columns = match_columns,
                       .keep_columns = keep_columns},
                      arrow);
        } catch (const vecmend::FormatError& error) {
          const nb::object type = nb::module_::import_("vecmend._native").attr("FormatError");
          PyErr_SetObject(type.ptr(), to_text(error.what()).ptr());
        } catch (const vecmend::IoError& error) {
          PyErr_SetObject(PyExc_OSError,
                          nb::make_tuple(error.error_number(), to_text(error.what())).ptr());
        }
        throw nb::python_error();
      },
      "path"_a, "role"_a, "format"_a, "columns"_a, "id_column"_a, "header"_a.none(),
      "rows"_a.none(), "match_columns"_a, "keep_columns"_a, "arrow"_a);
}
