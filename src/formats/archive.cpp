#include "formats/archive.h"

#include <algorithm>
#include <array>
#include <utility>

#include "formats/cells.h"
#include "formats/column_choice.h"
#include "formats/column_values.h"

namespace vecmend::formats {
namespace {

using Members = std::vector<const Member*>;

/// Whether the name is a usual one for the role.
bool suits(Role role, const std::string& name) {
  constexpr std::array<std::string_view, 5> kNames{" train base xb corpus ", " learn log ",
                                                   " test queries query xq ",
                                                   " neighbors neighbours truth gt ", " ids id "};
  return kNames.at(static_cast<std::size_t>(role)).find(' ' + lower_case(name) + ' ') !=
         std::string_view::npos;
}

const Member& choose_member(const std::string& name, const std::vector<Member>& members,
                            const ReadOptions& options) {
  const bool ids = options.role == Role::kIds;
  std::vector<std::string> asked = options.columns;
  if (ids && !options.id_column.empty()) asked = {options.id_column};
  const auto only = [&](auto test) -> const Member* {
    if (std::ranges::count_if(members, test) != 1) return nullptr;
    return &*std::ranges::find_if(members, test);
  };
  const Member* found = nullptr;
  if (!asked.empty()) {
    found = only([&](const Member& m) { return asked.size() == 1 && m.name == asked[0]; });
  } else {
    found = only([&](const Member& m) { return suits(options.role, m.name); });
    if (found == nullptr && options.role == Role::kLog)
      found = only([](const Member& m) { return lower_case(m.name) == "queries"; });
    if (found == nullptr && !options.wants_integers())
      found = only([](const Member& m) { return is_vector_name(m.name); });
    if (found == nullptr && ids) found = only([](const Member& m) { return is_id_name(m.name); });
    if (found == nullptr)
      found = only([&](const Member& m) { return m.shape.size() == (ids ? 1 : 2); });
    if (members.size() == 1) found = members.data();
  }
  if (found != nullptr) return *found;
  if (members.empty()) refuse(name, "it holds no arrays");
  std::vector<std::string> names(members.size());
  std::ranges::transform(members, names.begin(), &Member::name);
  refuse(name, "it holds ", list_names(names), "; name the one to read with --columns");
}

std::vector<std::string> values_of(const Array& column, bool json) {
  std::vector<std::string> values(column.rows);
  for (std::size_t row = 0; row < column.rows; ++row) values[row] = column.text_at(row, json);
  return values;
}

/// The other members that have a value for each row are the columns of a table.
void add_columns(const std::string& name, const Members& beside, const ReadOptions& options,
                 Array& array) {
  std::vector<ColumnInfo> columns;
  for (const Member* member : beside) columns.push_back({member->name});
  const std::optional<std::size_t> id = choose_id_column(name, columns, options);
  if (id) {
    const Array keys = beside[*id]->open();
    IdColumn ids(options);
    for (const std::string& key : values_of(keys, false))
      ids.add(key, keys.name, "row ", ids.size());
    ids.finish(array, options);
    array.notes.back() += "; the ids are " + in_quotes(beside[*id]->name);
  }
  for (std::size_t i = 0; i < beside.size() && options.keep_columns; ++i) {
    try {
      array.keep_column({beside[i]->name, values_of(beside[i]->open(), true)}, i == id);
    } catch (const FormatError& error) {
      array.notes.push_back(text("a column is left out: ", error.what()));
    }
  }
}

}  // namespace

Array read_archive(const std::string& name, const std::vector<Member>& members,
                   const ReadOptions& options) {
  const Member& chosen = choose_member(name, members, options);
  if (chosen.shape.empty() || chosen.shape.size() > 2) {
    refuse(name, in_quotes(chosen.name), " has ", chosen.shape.size(),
           " dimensions, but vectors take 2, or 1 for a single one");
  }
  Array array = chosen.open();
  if (array.scalar.kind == 'U') refuse(array.name, "it holds text, not numbers");
  if (options.wants_integers()) {
    array.keep_first(options.rows);
    return array;
  }
  if (chosen.shape.size() == 1) {
    array = Array::packed(array.name, array.file, array.offset, array.scalar, 1, array.rows);
  }
  array.name = name;
  array.vector_columns = {chosen.name};
  if (members.size() > 1) array.notes.push_back("the vectors are " + in_quotes(chosen.name));
  Members beside;
  for (const Member& member : members) {
    // The ids of the stored vectors are not those of the queries that lie beside them.
    const bool own = !suits(Role::kQueries, chosen.name) || !options.id_column.empty();
    if (own && &member != &chosen && member.shape == std::vector{array.rows})
      beside.push_back(&member);
  }
  add_columns(name, beside, options, array);
  array.keep_first(options.rows);
  return array;
}

}  // namespace vecmend::formats
