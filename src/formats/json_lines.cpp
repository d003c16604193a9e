#include <algorithm>
#include <array>
#include <limits>
#include <nlohmann/json.hpp>

#include "formats/cells.h"
#include "formats/readers.h"
#include "formats/row_sink.h"

namespace vecmend::formats {
namespace {

using Json = nlohmann::json;

constexpr int kMaxNesting = 64;

Json parse(const std::string& name, const Line& line) {
  try {
    return Json::parse(line.text, [&](int depth, Json::parse_event_t, const Json&) {
      if (depth > kMaxNesting)
        refuse(name, "line ", line.number, " nests over ", kMaxNesting, " deep");
      return true;
    });
  } catch (const Json::parse_error& error) {
    refuse(name, "line ", line.number, " is not one whole JSON value: see character ", error.byte,
           " (JSON Lines has one value on each line, in UTF-8 or UTF-16, with no comments, NaN or "
           "Infinity)");
  } catch (const Json::exception&) {
    refuse(name, "line ", line.number, " has a number that is too large");
  }
}

/// The field with a usual name for a vector, or else the only list of numbers.
const Json& vector_field(const std::string& name, const Line& line, const Json& object,
                         const ReadOptions& options) {
  constexpr std::array<std::string_view, 3> kUsual{"vector", "embedding", "values"};
  std::vector<const Json*> lists;
  std::vector<const Json*> usual;
  for (const auto& item : object.items()) {
    const std::string key = lower_case(item.key());
    const bool is_list =
        item.value().is_array() && !item.value().empty() && item.value()[0].is_number();
    if (is_list) lists.push_back(&item.value());
    if (options.wants_integers() ? key != "ids" : std::ranges::count(kUsual, key) == 0) continue;
    if (!item.value().is_array())
      refuse(name, "line ", line.number, ": ", in_quotes(item.key()), " is not a list");
    usual.push_back(&item.value());
  }
  if (usual.size() == 1) return *usual[0];
  if (lists.size() == 1) return *lists[0];
  refuse(name, "line ", line.number, " has ", lists.size(),
         " lists of numbers; name the vector \"vector\"");
}

Id id_of(const std::string& name, const Line& line, const Json& value) {
  const std::string shown = value.is_string() ? value.get<std::string>() : value.dump();
  const std::optional<Id> id = parse_integer(trim(shown));
  if (!id) {
    refuse(name, "line ", line.number, " has the id ", in_quotes(shown),
           ", but ids are 64-bit integers; --id-column none numbers the rows instead");
  }
  return *id;
}

std::optional<Id> id_field(const std::string& name, const Line& line, const Json& object,
                           const ReadOptions& options) {
  if (options.id_column == "none") return std::nullopt;
  const std::string wanted = options.id_column.empty() ? "id" : lower_case(options.id_column);
  std::vector<const Json*> likely;
  for (auto item = object.begin(); object.is_object() && item != object.end(); ++item) {
    if (lower_case(item.key()) == wanted) return id_of(name, line, *item);
    if (is_id_name(item.key()) && item->is_primitive()) likely.push_back(&*item);
  }
  if (!options.id_column.empty()) refuse(name, "line ", line.number, " has no ", in_quotes(wanted));
  if (likely.size() > 1)
    refuse(name, "line ", line.number,
           " has several fields that look like ids; name one with --id-column");
  return likely.empty() ? std::nullopt : std::optional(id_of(name, line, *likely[0]));
}

}  // namespace

Array read_json_lines(Lines& lines, const ReadOptions& options) {
  const std::string& name = lines.name();
  RowSink sink(name, options);
  for (std::optional<Line> line; !sink.full() && (line = lines.next());) {
    const Json value = parse(name, *line);
    const std::optional<Id> id = id_field(name, *line, value, options);
    if (options.role == Role::kIds && id) {
      sink.add_integer(*id);
      sink.end_row(line->number, std::nullopt);
      continue;
    }
    for (const Json& item : value.is_object() ? vector_field(name, *line, value, options) : value) {
      if (!item.is_number()) {
        refuse(name, "line ", line->number, " has ", in_quotes(item.dump()),
               " where a number should be");
      }
      if (options.wants_integers()) {
        sink.add_integer(id_of(name, *line, item));
      } else {
        sink.add_number(line->number, item.get<double>());
      }
    }
    sink.end_row(line->number, id);
  }
  return sink.finish();
}

}  // namespace vecmend::formats
