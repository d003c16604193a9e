#include <algorithm>
#include <iostream>
#include <unordered_map>

#include "collection/metadata.h"
#include "commands.h"
#include "formats/cells.h"
#include "formats/lines.h"
#include "session.h"
#include "show.h"

namespace vecmend::cli {
namespace {

std::optional<std::string> text_in(const std::string& json) {
  const Report value = Report::parse(json);
  if (value.is_null()) return std::nullopt;
  return value.is_string() ? value.get<std::string>() : json;
}

/// A nested value is kept as JSON.
Metadata fields_of(const formats::Array& table, std::size_t row, const std::string& left_out) {
  const auto is_plain = [](const Report& item) { return item.is_primitive() && !item.is_null(); };
  Report fields = Report::object();
  for (const formats::Column& column : table.others) {
    const Report value = Report::parse(column.values[row]);
    if (value.is_null() || (!left_out.empty() && column.name == left_out)) continue;
    const bool is_flat =
        value.is_array() ? std::all_of(value.begin(), value.end(), is_plain) : is_plain(value);
    fields[column.name] = is_flat ? value : Report(value.dump());
  }
  return metadata_from_json(fields.dump());
}

const formats::Column& column_of(const formats::Array& table, std::string_view name) {
  const auto column = std::ranges::find(table.others, name, &formats::Column::name);
  if (column == table.others.end()) {
    formats::refuse(table.name, "it has no column ", formats::in_quotes(name),
                    " beside its vectors and keys");
  }
  return *column;
}

/// What `export` wrote has each record's fields together, as an object or as its JSON.
Metadata exported_fields(const formats::Array& table, std::size_t row) {
  try {
    return metadata_from_json(text_in(column_of(table, "metadata").values[row]).value_or(""));
  } catch (const FormatError&) {
    formats::refuse(table.name, "row ", row,
                    ": its metadata is not an object of numbers, text, booleans and their lists");
  }
}

/// The metric that every row of an export names, if the table is one.
std::optional<Metric> exported_metric(const formats::Array& table) {
  const auto marks =
      std::ranges::find(table.others, formats::Lines::kExportMark, &formats::Column::name);
  if (marks == table.others.end() || marks->values.empty()) return std::nullopt;
  if (std::ranges::count(marks->values, marks->values[0]) != std::ssize(marks->values))
    formats::refuse(table.name, "its rows were exported from collections of different metrics");
  return parse_metric(text_in(marks->values[0]).value_or(""));
}

}  // namespace

void upsert_command(const Arguments& arguments) {
  Session session(arguments);
  VectorsView vectors;
  const formats::Array& table = session.read_table(vectors);
  const std::optional<Metric> exported = exported_metric(table);
  const std::string document_column =
      exported && arguments.document_column.empty() ? "document" : arguments.document_column;
  const formats::Column* texts =
      document_column.empty() ? nullptr : &column_of(table, document_column);
  std::vector<std::string> keys;
  std::vector<Metadata> metadata;
  std::vector<std::optional<std::string>> documents;
  std::unordered_map<std::string, std::size_t> first_rows;
  for (std::size_t row = 0; row < vectors.rows(); ++row) {
    keys.push_back(table.keys ? text_in(table.keys->values[row]).value_or("")
                              : std::to_string(row));
    if (const std::size_t first = first_rows.try_emplace(keys.back(), row).first->second;
        first != row)
      formats::refuse(table.name, "rows ", first, " and ", row, " both have the key ",
                      formats::in_quotes(keys.back()), ", so one would be lost");
    metadata.push_back(exported ? exported_fields(table, row)
                                : fields_of(table, row, document_column));
    if (texts != nullptr) documents.push_back(text_in(texts->values[row]));
  }
  const std::optional<Metric> own = exported ? exported : table.metric;
  Collection records(arguments.folder, {.dim = vectors.dim(),
                                        .metric = arguments.metric ? arguments.metric : own,
                                        .language = arguments.language});
  const std::size_t before = records.size();
  records.upsert({keys, vectors, metadata, documents}, WriteMode::kReplace, session.work());
  session.clear_progress();
  const std::size_t added = records.size() - before;
  if (!table.keys && added < keys.size()) {
    std::cerr << "vecmend: " << table.name
              << ": it has no id column, so the keys are its row numbers, and it replaced "
              << keys.size() - added
              << " records that had those keys; give each table its own keys with --id-column\n";
  }
  show({{"added", added}, {"replaced", keys.size() - added}, {"size", records.size()}},
       arguments.json);
}

}  // namespace vecmend::cli
