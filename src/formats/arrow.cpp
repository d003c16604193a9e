// Parquet and Arrow, which python/vecmend/_arrow.py reads with pyarrow. It describes the columns,
// the choice among them is made here, and then it writes out those that were chosen.

#include <cerrno>
#include <system_error>
#include <utility>
#include <vector>

#include "formats/byte_reader.h"
#include "formats/cells.h"
#include "formats/column_choice.h"
#include "formats/column_values.h"
#include "formats/readers.h"
#include "platform/process.h"
#include "platform/system.h"

namespace vecmend::formats {
namespace {

constexpr std::string_view kArrowProgram =
#include "arrow_program.inc"
    ;

/// pip puts the command beside the Python of its environment, which need not be on the PATH.
std::string usual_python() {
  std::error_code error;
  const std::filesystem::path own = std::filesystem::read_symlink("/proc/self/exe", error);
  const std::filesystem::path beside = own.parent_path() / "python3";
  return !error && std::filesystem::exists(own.parent_path().parent_path() / "pyvenv.cfg", error)
             ? beside.string()
             : "python3";
}

std::string run_in_python(const std::vector<std::string>& request, int input, int output) {
  const char* chosen = os().environment("VECMEND_PYTHON");
  const std::string python = chosen != nullptr && *chosen != 0 ? chosen : usual_python();
  // Python would otherwise import from the current folder, which may hold anybody's files.
  std::vector<std::string> command{
      python, "-c", "import sys; sys.path[:] = filter(None, sys.path); exec(sys.argv.pop(1))",
      std::string(kArrowProgram)};
  command.insert(command.end(), request.begin(), request.end());
  Spool errors;
  const int status = run_program(std::move(command), input, output, errors.number());
  if (status == 0) return {};
  if (status < 0) {
    const std::string cause = std::generic_category().message(errno);
    return text("Parquet and Arrow need Python's pyarrow, but ", python, " cannot be run (", cause,
                "); install Python, run `pip install pyarrow`, and if need be set VECMEND_PYTHON "
                "to that Python");
  }
  const std::shared_ptr<MappedFile> said = errors.finish();
  std::string_view message = ByteReader(python, said->bytes()).chars(said->bytes().size());
  message = message.substr(0, message.find_last_not_of("\r\n") + 1);
  if (message.empty()) return text(python, " ended with status ", status);
  return std::string(message.substr(message.rfind('\n') + 1));
}

std::string_view take_text(ByteReader& in) {
  return in.chars(in.take<std::uint64_t>());
}

std::vector<ColumnInfo> describe_columns(const std::string& name, const std::string& path,
                                         const ReadOptions& options) {
  const std::shared_ptr<MappedFile> answer = ask_pyarrow(name, {"describe", path}, options);
  std::vector<ColumnInfo> columns;
  for (ByteReader in(name, answer->bytes()); in.left() > 0;) {
    ColumnInfo& column = columns.emplace_back(ColumnInfo{std::string(take_text(in))});
    const std::string_view kind = take_text(in);
    if (kind == "number") column.kind = ColumnInfo::Kind::kNumber;
    if (kind.ends_with("list")) column.kind = ColumnInfo::Kind::kList;
    if (kind == "wrapper") column.kind = ColumnInfo::Kind::kWrapper;
    column.whole = kind == "whole list";
    column.length = in.take<std::uint64_t>();
  }
  return columns;
}

std::string joined(const std::vector<std::size_t>& numbers) {
  std::string out;
  for (const std::size_t number : numbers) out += std::to_string(number) + ' ';
  return out;
}

}  // namespace

std::shared_ptr<MappedFile> ask_pyarrow(const std::string& name,
                                        const std::vector<std::string>& request,
                                        const ReadOptions& options, int input) {
  Spool spool;
  const std::string failure = options.run_arrow ? options.run_arrow(request, spool.number())
                                                : run_in_python(request, input, spool.number());
  if (!failure.empty()) refuse(name, failure);
  return spool.finish();
}

Array read_arrow(const std::string& name, const std::string& path, const ReadOptions& options) {
  const std::vector<ColumnInfo> columns = describe_columns(name, path, options);
  std::optional<std::size_t> id = choose_id_column(name, columns, options);
  ColumnChoice choice;
  if (options.role == Role::kIds && (id || columns.size() == 1)) {
    choice.vector = {std::exchange(id, std::nullopt).value_or(0)};
  } else if (options.role == Role::kIds) {
    refuse(name, "it has several columns; head the one that holds the ids \"id\"");
  } else {
    choice = choose_vector_columns(name, columns, id, options);
  }
  std::vector<bool> used(columns.size());
  for (const std::size_t column : choice.vector) used[column] = true;
  std::vector<std::size_t> kept;
  if (id) kept.push_back(*id);
  for (std::size_t i = 0; i < columns.size() && options.keep_columns; ++i) {
    if (!used[i] && i != id) kept.push_back(i);
  }

  // The answer is the matrix, then each kept column as JSON values, then the matrix's shape.
  const Scalar scalar = options.wants_integers() ? Scalar{'i', sizeof(Id)} : Scalar{};
  const std::shared_ptr<MappedFile> answer = ask_pyarrow(
      name,
      {"read", path, options.wants_integers() ? "int64" : "float32", joined(choice.vector),
       joined(kept), options.rows ? std::to_string(*options.rows) : ""},
      options);
  ByteReader shape(name, answer->bytes(), answer->bytes().size() - 2 * sizeof(std::uint64_t));
  const auto rows = shape.take<std::uint64_t>();
  const auto width = shape.take<std::uint64_t>();
  ByteReader in(name, answer->bytes());
  Array array =
      Array::packed(name, answer, in.skip(rows, width * scalar.bytes), scalar, rows, width);
  for (const std::size_t column : choice.vector)
    array.vector_columns.push_back(columns[column].name);
  if (!choice.note.empty()) array.notes.push_back(choice.note);
  IdColumn ids(options);
  for (const std::size_t column : kept) {
    Column values{columns[column].name, {}};
    for (std::size_t row = 0; row < rows; ++row) {
      std::string_view value = take_text(in);
      if (options.keep_columns) values.values.emplace_back(value);
      if (value.starts_with('"')) value = value.substr(1, value.size() - 2);
      if (column == id) ids.add(value, name, "row ", row);
    }
    if (options.keep_columns) array.keep_column(std::move(values), column == id);
  }
  ids.finish(array, options);
  return array;
}

}  // namespace vecmend::formats
