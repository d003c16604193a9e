#include "commands.h"

#ifdef VECMEND_SERVER

#include <algorithm>
#include <unordered_map>

#include "collection/metadata.h"
#include "formats/cells.h"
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

}  // namespace

void upsert_command(const Arguments& arguments) {
  Session session(arguments);
  VectorsView vectors;
  const formats::Array& table = session.read_table(vectors);
  const auto texts =
      std::ranges::find(table.others, arguments.document_column, &formats::Column::name);
  const bool has_documents = !arguments.document_column.empty();
  if (has_documents && texts == table.others.end())
    formats::refuse(table.name, "it has no column ", formats::in_quotes(arguments.document_column),
                    " beside its vectors and keys");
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
    metadata.push_back(fields_of(table, row, arguments.document_column));
    if (has_documents) documents.push_back(text_in(texts->values[row]));
  }
  Collection records(arguments.folder,
                     {vectors.dim(), arguments.metric ? arguments.metric : table.metric});
  const std::size_t before = records.size();
  records.upsert({keys, vectors, metadata, documents}, WriteMode::kReplace, session.work());
  session.clear_progress();
  const std::size_t added = records.size() - before;
  show({{"added", added}, {"replaced", keys.size() - added}, {"size", records.size()}},
       arguments.json);
}

}  // namespace vecmend::cli

#else

namespace vecmend::cli {

void upsert_command(const Arguments& arguments) {
  serve_command(arguments);
}

}  // namespace vecmend::cli

#endif
