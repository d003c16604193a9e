#include <algorithm>
#include <functional>
#include <map>
#include <nlohmann/json.hpp>

#include "formats/cells.h"
#include "formats/column_choice.h"
#include "formats/readers.h"
#include "formats/row_sink.h"

namespace vecmend::formats {
namespace {

using Json = nlohmann::json;

constexpr int kMaxNesting = 64;

/// A value, and if it is an object, the names of its fields in the order of the text.
struct Record {
  Json value;
  std::vector<std::string> fields;
};

Record parse(const std::string& name, const Line& line) {
  try {
    Record record;
    record.value =
        Json::parse(line.text, [&](int depth, Json::parse_event_t event, const Json& part) {
          if (depth > kMaxNesting)
            refuse(name, "line ", line.number, " nests over ", kMaxNesting, " deep");
          if (depth == 1 && event == Json::parse_event_t::key)
            record.fields.push_back(part.get<std::string>());
          return true;
        });
    return record;
  } catch (const Json::parse_error& error) {
    refuse(name, "line ", line.number, " is not one whole JSON value: see character ", error.byte,
           " of the row that starts there (a JSON file is one list of rows, or has one row on each "
           "line, in UTF-8 or UTF-16, with no comments, NaN or Infinity)");
  } catch (const Json::exception&) {
    refuse(name, "line ", line.number, " has a number that is too large");
  }
}

std::string plain_text(const Json& value) {
  return value.is_string() ? value.get<std::string>() : value.dump();
}

bool is_number_list(const Json& value) {
  return value.is_array() && !value.empty() && value[0].is_number();
}

/// Whether it has, at any depth, a list of lists of numbers, a list with a fraction, or a field
/// that is named as a vector is. That may hold base64.
bool wraps_vectors(const Json& value) {
  if (is_number_list(value))
    return std::any_of(value.begin(), value.end(), std::mem_fn(&Json::is_number_float));
  if (!value.is_structured()) return false;
  for (const auto& item : value.items()) {
    if ((value.is_array() ? is_number_list(item.value()) : is_vector_name(item.key())) ||
        wraps_vectors(item.value()))
      return true;
  }
  return false;
}

/// Takes rows that are lists of numbers, or objects. The first object's fields are the columns.
class JsonRows {
 public:
  JsonRows(const std::string& name, const ReadOptions& options)
      : name_(name), options_(options), sink_(name, options) {}

  [[nodiscard]] bool full() const { return sink_.full(); }

  void add(std::size_t line, const Record& row) {
    if (row.value.is_object()) return add_object(line, row);
    add_numbers(line, row.value);
    sink_.end_row(line, false);
  }

  void add_numbers(std::size_t line, const Json& value) {
    if (!value.is_array()) return add_number(line, value);
    for (const Json& item : value) add_number(line, item);
  }

  void end_list(std::size_t line) { sink_.end_row(line, false); }

  Array finish() {
    Array array = sink_.finish();
    if (!note_.empty() && !options_.wants_integers())
      array.notes.insert(array.notes.begin(), note_);
    array.vector_columns = vector_;
    for (Column& column : kept_) {
      column.values.resize(array.rows, "null");
      const bool is_id = column.name == id_;
      array.keep_column(std::move(column), is_id);
    }
    return array;
  }

 private:
  void add_number(std::size_t line, const Json& item) {
    if (options_.wants_integers()) return sink_.add_integer(plain_text(item), "line ", line);
    if (!item.is_number())
      refuse(name_, "line ", line, " has ", in_quotes(item.dump()), " where a number should be");
    sink_.add_number(line, item.get<double>());
  }

  static std::vector<ColumnInfo> columns_of(const Record& row) {
    std::vector<ColumnInfo> columns;
    for (const std::string& field : row.fields) {
      ColumnInfo& column = columns.emplace_back(ColumnInfo{field});
      const Json& value = row.value.at(field);
      if (value.is_number()) column.kind = ColumnInfo::Kind::kNumber;
      column.length = value.size();
      if (wraps_vectors(value)) column.kind = ColumnInfo::Kind::kWrapper;
      if (!is_number_list(value)) continue;
      column.whole =
          std::exchange(column.kind, ColumnInfo::Kind::kList) == ColumnInfo::Kind::kOther;
    }
    return columns;
  }

  void choose_fields(std::size_t line, const Record& row) {
    const Json& object = row.value;
    const std::vector<ColumnInfo> columns = columns_of(row);
    const std::string place = text(name_, ": line ", line);
    const std::optional<std::size_t> id = choose_id_column(place, columns, options_);
    if (options_.role == Role::kIds && id) {
      vector_ = {columns[*id].name};
      return;
    }
    if (options_.wants_integers() && object.contains("ids")) {
      vector_ = {"ids"};
      return;
    }
    for (const char* usual : {"vector", "embedding", "values"}) {
      if (options_.columns.empty() && object.contains(usual) && !object[usual].is_array())
        refuse(place, in_quotes(usual), " is not a list");
    }
    const ColumnChoice choice = choose_vector_columns(place, columns, id, options_);
    for (const std::size_t column : choice.vector) vector_.push_back(columns[column].name);
    if (id) id_ = columns[*id].name;
    note_ = choice.note;
  }

  void add_object(std::size_t line, const Record& row) {
    if (vector_.empty()) choose_fields(line, row);
    // Those that have not been used yet.
    std::map<std::string_view, const Json*> fields;
    for (const std::string& field : row.fields) fields[field] = &row.value.at(field);
    for (const std::string& field : vector_) {
      const auto found = fields.find(field);
      if (found == fields.end()) refuse(name_, "line ", line, " has no ", in_quotes(field));
      add_numbers(line, *found->second);
      fields.erase(found);
    }
    const bool has_id = id_ && fields.contains(*id_);
    if (has_id) sink_.add_id(plain_text(*fields[*id_]), "line ", line);
    if (!id_ && options_.id_column.empty() && !options_.wants_integers() && fields.contains("id"))
      refuse(name_, "line ", line, " has an id, unlike the first row");
    for (const std::string& field : row.fields) {
      if (options_.keep_columns && fields.erase(field) > 0) keep(field, row.value.at(field));
    }
    sink_.end_row(line, has_id);
  }

  void keep(const std::string& field, const Json& value) {
    const auto [place, fresh] = places_.emplace(field, kept_.size());
    if (fresh) kept_.push_back({field, {}});
    if (kept_.size() > kMostFields) refuse(name_, "its rows have over ", kMostFields, " fields");
    std::vector<std::string>& values = kept_[place->second].values;
    values.resize(sink_.rows(), "null");
    values.push_back(value.dump());
  }

  static constexpr std::size_t kMostFields = 4096;

  const std::string& name_;
  const ReadOptions& options_;
  RowSink sink_;
  std::vector<std::string> vector_;
  std::optional<std::string> id_;
  std::string note_;
  std::vector<Column> kept_;
  std::map<std::string, std::size_t> places_;
};

/// Cuts a list into its items as the text arrives, so that only one is in memory at a time.
class ListCutter {
 public:
  ListCutter(const std::string& name, JsonRows& rows) : name_(name), rows_(rows) {}

  void take(char c) {
    line_ += c == '\n' ? 1 : 0;
    const bool blank = c == ' ' || c == '\t' || c == '\r' || c == '\n';
    if (blank && item_.text.empty()) return;
    if (depth_ == 0) {
      if (c != '[') refuse(name_, "line ", line_, " has more after the end of the list");
      depth_ = 1;
      items_ = 0;
      return;
    }
    if (in_string_) {
      in_string_ = escaped_ || c != '"';
      escaped_ = !escaped_ && c == '\\';
    } else if (depth_ == 1 && (c == ',' || c == ']')) {
      return end_item(c == ']');
    } else {
      in_string_ = c == '"';
      depth_ += c == '[' || c == '{' ? 1 : (c == ']' || c == '}') && depth_ > 1 ? -1 : 0;
    }
    if (item_.text.empty()) item_.number = line_;
    item_.text += c;
    if (item_.text.size() > Lines::kMaxLength)
      refuse(name_, "the item that starts on line ", item_.number, " is over 4 MiB long");
  }

  void finish() const {
    if (depth_ > 0) refuse(name_, "the file is cut short: the JSON list does not end");
  }

 private:
  void end_item(bool last) {
    if (!last || items_ > 0 || !item_.text.empty()) {
      if (item_.text.empty()) refuse(name_, "line ", line_, " has a comma too many");
      const Record record = parse(name_, item_);
      const Json& value = record.value;
      // A list of bare numbers is one row.
      if (items_++ == 0) flat_ = value.is_primitive();
      if (flat_ != value.is_primitive())
        refuse(name_, "line ", item_.number, ": the list mixes rows with single values");
      flat_ ? rows_.add_numbers(item_.number, value) : rows_.add(item_.number, record);
      if (last && flat_) rows_.end_list(line_);
    }
    item_.text.clear();
    depth_ = last ? 0 : 1;
  }

  const std::string& name_;
  JsonRows& rows_;
  Line item_{1, {}};
  std::size_t line_ = 1;
  std::size_t items_ = 0;
  int depth_ = 0;
  bool in_string_ = false;
  bool escaped_ = false;
  bool flat_ = false;
};

}  // namespace

Array read_json_lines(Lines& lines, const ReadOptions& options) {
  JsonRows rows(lines.name(), options);
  if (!lines.preview(1).empty() && trim(lines.preview(1).front().text) == "{") {
    refuse(lines.name(),
           "it is an object that is spread over several lines, but JSON is read as a list of rows "
           "or as a row on each line; unwrap the rows, as `jq -c '.data[]'` does");
  }
  for (std::optional<Line> line; !rows.full() && (line = lines.next());)
    rows.add(line->number, parse(lines.name(), *line));
  return rows.finish();
}

Array read_json_array(Lines& lines, const ReadOptions& options) {
  JsonRows rows(lines.name(), options);
  ListCutter cutter(lines.name(), rows);
  for (std::string piece; !(piece = lines.next_piece()).empty();) {
    for (const char c : piece) {
      cutter.take(c);
      if (rows.full()) return rows.finish();
    }
  }
  cutter.finish();
  return rows.finish();
}

}  // namespace vecmend::formats
