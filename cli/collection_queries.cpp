#include <cmath>
#include <iomanip>

#include "commands.h"
#include "record_text.h"
#include "session.h"

namespace vecmend::cli {
namespace {

QueryOptions query_options(const Arguments& arguments) {
  for (const auto& [name, given] : {std::pair("--ef", !arguments.efs.empty()),
                                    {"--filter", !arguments.ids_file.empty()},
                                    {"--exclude", !arguments.exclude_file.empty()},
                                    {"--radius", arguments.radius.has_value()},
                                    {"--learn", arguments.learn},
                                    {"--cache-bytes", arguments.cache_bytes > 0}}) {
    if (given) {
      throw UsageError(
          text(name, " is for an index file; a collection takes -k, --recall and --where"));
    }
  }
  QueryOptions options{arguments.k, selector_of(arguments)};
  if (!arguments.recalls.empty()) options.recall = arguments.recalls.back();
  options.text = arguments.text;
  options.text_weight = arguments.text_weight;
  options.group_by = arguments.group_by;
  options.per_group = arguments.per_group;
  options.diversity = arguments.diversity;
  return options;
}

std::string csv_cell(const std::string& value) {
  const bool is_plain = value.find_first_of(",\"\r\n") == std::string::npos &&
                        !value.starts_with(' ') && !value.ends_with(' ');
  return is_plain ? value : text(std::quoted(value, '"', '"'));
}

std::string csv_rows(Id query, const Records& found) {
  std::string rows;
  for (std::size_t i = 0; i < found.keys.size(); ++i) {
    rows += text(query, ',', i + 1, ',', csv_cell(found.keys[i]), ',');
    if (std::isfinite(found.distances[i])) rows += shortest(found.distances[i]);
    if (!found.scores.empty()) rows += text(',', shortest(found.scores[i]));
    rows += '\n';
  }
  return rows;
}

std::string json_line(Id query, const Records& found, bool has_text) {
  Report line{{"query", query},
              {"ids", found.keys},
              {"distances", found.distances},
              {"documents", Report::array()},
              {"metadata", Report::array()}};
  if (has_text) line["scores"] = found.scores;
  for (std::size_t i = 0; i < found.keys.size(); ++i) {
    line["documents"].push_back(describe_document(found.documents[i]));
    line["metadata"].push_back(describe_metadata(found.metadata[i]));
  }
  return line.dump() + '\n';
}

}  // namespace

void search_collection(const Arguments& arguments) {
  QueryOptions options = query_options(arguments);
  Session session(arguments);
  const bool is_csv = session.result_format() == ResultFormat::kCsv;
  if (!is_csv && session.result_format() != ResultFormat::kJsonLines)
    throw UsageError("a collection's keys are text, so write its results as .csv or .jsonl");
  if (!arguments.output.empty()) session.check_output(arguments.output);
  const Collection collection = open_to_read(arguments.index);
  const std::size_t dim = collection.options().dim.value();
  const Vectors queries =
      arguments.input.empty() ? Vectors() : session.read_input(formats::Role::kQueries, dim);
  const bool has_text = !arguments.text.empty();
  options.parts = {false, !is_csv, !is_csv};
  const std::vector<Records> answers = collection.search(queries.view, options, session.work());
  session.write_output([&](const TextSink& sink) {
    if (is_csv) sink(has_text ? "query,rank,id,distance,score\n" : "query,rank,id,distance\n");
    for (std::size_t row = 0; row < answers.size(); ++row) {
      const Id query = queries.ids.empty() ? static_cast<Id>(row) : queries.ids[row];
      sink(is_csv ? csv_rows(query, answers[row]) : json_line(query, answers[row], has_text));
    }
  });
  if (!arguments.output.empty() && arguments.json)
    show({{"queries", answers.size()}, {"k", arguments.k}}, true);
}

void explain_collection(const Arguments& arguments) {
  const QueryOptions options = query_options(arguments);
  Session session(arguments);
  const Collection collection = open_to_read(arguments.index);
  const std::size_t dim = collection.options().dim.value();
  const VectorsView query =
      arguments.input.empty() ? VectorsView() : session.read_chosen_query(dim);
  show(describe(collection.explain(query, options)), arguments.json);
}

}  // namespace vecmend::cli
