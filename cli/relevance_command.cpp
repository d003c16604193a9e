// `vecmend eval` on a collection: how relevant its rankings are, by a user's judgements.

#include <algorithm>
#include <iostream>

#include "commands.h"
#include "formats/cells.h"
#include "judgements.h"
#include "record_text.h"
#include "session.h"

namespace vecmend::cli {
namespace {

/// The topics that have judgements.
struct JudgedQueries {
  std::vector<std::string> text;
  std::vector<Judgements> judgements;
  /// One after another, or none.
  std::vector<float> vectors;
};

/// For each topic, the row of its vector: the one with its id, if the file has ids.
std::vector<std::size_t> rows_of_topics(const std::vector<Topic>& topics,
                                        const formats::Array& table, std::size_t rows) {
  if (!table.keys && rows != topics.size())
    formats::refuse(table.name, "it has ", rows, " vectors, but there are ", topics.size(),
                    " topics");
  std::map<std::string, std::size_t> by_id;
  for (std::size_t row = 0; row < rows; ++row) {
    const Report id = table.keys ? Report::parse(table.keys->values[row]) : Report(topics[row].id);
    const std::string name = id.is_string() ? id.get<std::string>() : id.dump();
    if (!by_id.try_emplace(name, row).second)
      formats::refuse(table.name, "two vectors have the id ", formats::in_quotes(name));
  }
  std::vector<std::size_t> found;
  for (const Topic& topic : topics) {
    if (!by_id.contains(topic.id))
      formats::refuse(table.name, "no vector has the id of the topic ",
                      formats::in_quotes(topic.id), "; --id-column none takes them in order");
    found.push_back(by_id[topic.id]);
  }
  return found;
}

JudgedQueries read_judged_queries(const Arguments& arguments, Session& session, std::size_t dim) {
  const std::vector<Topic> topics = read_topics(arguments.topics);
  const std::map<std::string, Judgements> judgements = read_judgements(arguments.judgements);
  VectorsView vectors;
  std::vector<std::size_t> rows;
  if (!arguments.input.empty()) {
    const formats::Array& table = session.read_table(vectors);
    vectors.check(dim, table.name);
    rows = rows_of_topics(topics, table, vectors.rows());
  }
  JudgedQueries judged;
  for (std::size_t i = 0; i < topics.size(); ++i) {
    const auto own = judgements.find(topics[i].id);
    if (own == judgements.end()) continue;
    judged.text.push_back(topics[i].text);
    judged.judgements.push_back(own->second);
    if (rows.empty()) continue;
    judged.vectors.resize(judged.vectors.size() + dim);
    vectors.read(rows[i], std::span(judged.vectors).last(dim));
  }
  if (judged.text.empty())
    formats::refuse(arguments.judgements, "it judges none of the topics in ", arguments.topics);
  if (const std::size_t left_out = judgements.size() - judged.text.size(); left_out > 0) {
    std::cerr << "vecmend: " << arguments.judgements << ": " << left_out
              << " of its queries are not among the topics, and are left out\n";
  }
  return judged;
}

void check_judged_keys(const Collection& records, const JudgedQueries& judged,
                       const std::string& name) {
  Judgements all;
  for (const Judgements& own : judged.judgements) all.insert(own.begin(), own.end());
  std::vector<std::string> keys;
  for (const auto& [key, grade] : all) keys.push_back(key);
  const std::size_t present = records.count({keys});
  if (present == 0)
    formats::refuse(name, "the collection has none of its keys, such as ",
                    formats::in_quotes(keys.front()));
  if (present < keys.size()) {
    std::cerr << "vecmend: " << name << ": the collection lacks " << keys.size() - present
              << " of its " << keys.size() << " keys, which count as not found\n";
  }
}

}  // namespace

void eval_collection(const Arguments& arguments) {
  if (arguments.judgements.empty())
    throw UsageError("on a collection, eval needs --judgements and --topics");
  if (!arguments.efs.empty() || arguments.recalls.size() > 1)
    throw UsageError("with --judgements, eval takes one --recall, and no --ef");
  Session session(arguments);
  const Collection records = open_to_read(arguments.index);
  const std::size_t dim = records.options().dim.value();
  const JudgedQueries judged = read_judged_queries(arguments, session, dim);
  check_judged_keys(records, judged, arguments.judgements);

  QueryOptions options{.k = arguments.k};
  if (!arguments.recalls.empty()) options.recall = arguments.recalls.front();
  Report results = Report::array();
  const auto measure = [&](const char* ranking, VectorsView vectors, const Report& weight) {
    const Relevance mean = records.evaluate(judged.judgements, vectors, options, session.work());
    results.push_back({{"ranking", ranking},
                       {"text_weight", weight},
                       {"ndcg", mean.ndcg},
                       {"mrr", mean.mrr},
                       {"recall", mean.recall}});
  };
  const VectorsView vectors(judged.vectors, dim);
  if (vectors.rows() > 0) measure("vectors", vectors, 0.0);
  options.text = judged.text;
  for (const double weight : arguments.text_weights) {
    options.text_weight = weight;
    if (vectors.rows() > 0) measure("both", vectors, weight);
  }
  measure("words", {}, 1.0);
  session.clear_progress();
  show({{"queries", judged.text.size()}, {"k", arguments.k}, {"results", results}}, arguments.json);
}

}  // namespace vecmend::cli
