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
    rows += text(query, ',', i + 1, ',', csv_cell(found.keys[i]), ',',
                 formats::shortest(found.distances[i]), '\n');
  }
  return rows;
}

std::string json_line(Id query, const Records& found) {
  Report line{{"query", query},
              {"ids", found.keys},
              {"distances", found.distances},
              {"documents", Report::array()},
              {"metadata", Report::array()}};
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
  const bool is_csv = session.result_format() == formats::ResultFormat::kCsv;
  if (!is_csv && session.result_format() != formats::ResultFormat::kJsonLines)
    throw UsageError("a collection's keys are text, so write its results as .csv or .jsonl");
  if (!arguments.output.empty()) session.check_output(arguments.output);
  const Collection collection = open_to_read(arguments.index);
  const Vectors queries =
      session.read_input(formats::Role::kQueries, collection.options().dim.value());
  options.parts = {false, !is_csv, !is_csv};
  const std::vector<Records> answers = collection.search(queries.view, options, session.work());
  session.write_output([&](const formats::TextSink& sink) {
    if (is_csv) sink("query,rank,id,distance\n");
    for (std::size_t row = 0; row < answers.size(); ++row) {
      const Id query = queries.ids.empty() ? static_cast<Id>(row) : queries.ids[row];
      sink(is_csv ? csv_rows(query, answers[row]) : json_line(query, answers[row]));
    }
  });
  if (!arguments.output.empty() && arguments.json)
    show({{"queries", answers.size()}, {"k", arguments.k}}, true);
}

void explain_collection(const Arguments& arguments) {
  const QueryOptions options = query_options(arguments);
  Session session(arguments);
  const Collection collection = open_to_read(arguments.index);
  const VectorsView query = session.read_chosen_query(collection.options().dim.value());
  show(describe(collection.explain(query, options)), arguments.json);
}

}  // namespace vecmend::cli
