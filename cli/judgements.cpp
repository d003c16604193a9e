#include "judgements.h"

#include <algorithm>
#include <cmath>
#include <nlohmann/json.hpp>
#include <set>

#include "formats/cells.h"
#include "formats/lines.h"

namespace vecmend::cli {
namespace {

using formats::in_quotes;
using formats::Line;
using formats::Lines;

/// Quotes mean nothing in these files. Empty cells are left out.
std::vector<std::string> cells_between(std::string_view line, std::string_view separators) {
  std::vector<std::string> cells;
  for (std::size_t start = 0, end = 0; end != std::string_view::npos; start = end + 1) {
    end = line.find_first_of(separators, start);
    const std::string_view cell = formats::trim(line.substr(start, end - start));
    if (!cell.empty()) cells.emplace_back(cell);
  }
  return cells;
}

Topic topic_in_json(const Line& line, const std::string& name) {
  const auto object = nlohmann::json::parse(line.text, nullptr, false);
  const auto id = object.contains("_id") ? object.find("_id") : object.find("id");
  const auto words = object.find("text");
  if (id == object.end() || !(id->is_string() || id->is_number_integer()) ||
      words == object.end() || !words->is_string())
    formats::refuse(name, "line ", line.number, R"( must be like {"_id": "1", "text": "a query"})");
  return {id->is_string() ? id->get<std::string>() : id->dump(), words->get<std::string>()};
}

Topic topic_after_tab(const Line& line, const std::string& name) {
  const std::size_t tab = line.text.find('\t');
  if (tab == std::string::npos)
    formats::refuse(name, "line ", line.number, " must be a query's id, a tab, and its text");
  return {std::string(formats::trim(line.text.substr(0, tab))), line.text.substr(tab + 1)};
}

/// TREC's tags need not be closed, and what they hold may begin with a label.
std::vector<Topic> topics_in_tags(const std::string& all, const std::string& name) {
  std::vector<Topic> topics;
  for (std::size_t start = all.find("<top>"), end = 0; start != std::string::npos; start = end) {
    end = all.find("<top>", start + 1);
    const std::string_view topic = std::string_view(all).substr(start, end - start);
    const auto part = [&](std::string_view tag, std::string_view label) {
      if (topic.find(tag) == std::string_view::npos)
        formats::refuse(name, "topic ", topics.size() + 1, " has no ", tag);
      std::string_view held = topic.substr(topic.find(tag) + tag.size());
      held = formats::trim(held.substr(0, held.find('<')));
      return std::string(formats::trim(held.substr(held.starts_with(label) ? label.size() : 0)));
    };
    topics.push_back({part("<num>", "Number:"), part("<title>", "Topic:")});
  }
  return topics;
}

}  // namespace

std::vector<Topic> read_topics(const std::string& path) {
  formats::Input input(path);
  Lines lines(input);
  std::vector<Topic> topics;
  std::optional<Line> line = lines.next_alone();
  const std::string start(line ? formats::trim(line->text).substr(0, 1) : "");
  std::string tagged;
  for (; line; line = lines.next_alone()) {
    if (start == "<") {
      tagged += line->text + " ";
    } else {
      topics.push_back((start == "{" ? topic_in_json : topic_after_tab)(*line, input.name()));
    }
  }
  if (start == "<") topics = topics_in_tags(tagged, input.name());
  if (topics.empty()) formats::refuse(input.name(), "it holds no queries");
  std::set<std::string_view> ids;
  for (const Topic& topic : topics) {
    if (!ids.insert(topic.id).second)
      formats::refuse(input.name(), "two queries have the id ", in_quotes(topic.id));
  }
  return topics;
}

std::map<std::string, Judgements> read_judgements(const std::string& path) {
  formats::Input input(path);
  Lines lines(input);
  std::map<std::string, Judgements> judgements;
  for (bool is_first = true; const std::optional<Line> line = lines.next_alone();
       is_first = false) {
    std::vector<std::string> cells = cells_between(line->text, "\t");
    if (cells.size() < 3) cells = cells_between(line->text, " \t");
    const bool fits = cells.size() == 3 || cells.size() == 4;
    const std::optional<double> grade = fits ? formats::parse_number(cells.back()) : std::nullopt;
    if (fits && !grade && is_first) continue;  // BEIR's header
    if (!grade || !std::isfinite(*grade)) {
      formats::refuse(input.name(), "line ", line->number,
                      R"( must be "query 0 key grade" or "query key grade", not )",
                      in_quotes(line->text));
    }
    const std::string& key = cells[cells.size() - 2];
    if (judgements[cells[0]].try_emplace(key, *grade).first->second != *grade) {
      formats::refuse(input.name(), "line ", line->number, " gives ", in_quotes(key),
                      " a second grade for the query ", in_quotes(cells[0]));
    }
  }
  if (judgements.empty()) formats::refuse(input.name(), "it holds no judgements");
  return judgements;
}

}  // namespace vecmend::cli
