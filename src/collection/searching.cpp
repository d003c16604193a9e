#include "collection/searching.h"

#include <algorithm>
#include <chrono>
#include <iomanip>

#include "collection/filtering.h"
#include "support/random.h"
#include "support/text.h"

namespace vecmend {
namespace {

Nearness nearness_of(const View& view, const Question& question, const RecordSet& admitted,
                     std::size_t k) {
  return {k, question.recall(), admitted.size() < view.catalog.size() ? &admitted.rows() : nullptr,
          question.exclude()};
}

}  // namespace

void throw_unknown_key(std::string_view argument, const std::string& key) {
  throw UnknownId(text(argument, ": no record has the key ", std::quoted(key)));
}

Question::Question(const View& view, VectorsView queries, const QueryOptions& options)
    : given_(queries),
      size_(queries.rows() + options.like.size()),
      dim_(view.settings.dim.value()),
      recall_(options.recall.value_or(view.settings.recall.value())) {
  if (options.k == 0) throw InvalidArgument("k must be at least 1");
  if (!(recall_ > 0 && recall_ <= 1))
    throw InvalidArgument(text("recall must be above 0 and at most 1, not ", recall_));
  if (!options.like.empty() && queries.rows() > 0)
    throw InvalidArgument("give queries or like, not both");
  queries.check(dim_, "queries");
  if (size_ == 0) size_ = options.text.size();
  if (!options.text.empty() && options.text.size() != size_)
    throw InvalidArgument(
        text("there are ", size_, " queries, but text for ", options.text.size()));
  if (!options.exclude.empty() && options.exclude.size() != size_)
    throw InvalidArgument(
        text("exclude has keys for ", options.exclude.size(), " queries, but there are ", size_));
  if (options.like.empty() && options.exclude.empty()) return;
  std::vector<Id> liked;
  offsets_.push_back(0);
  for (std::size_t i = 0; i < size_; ++i) {
    if (!options.like.empty()) {
      const std::optional<Entry> entry = view.catalog.find(options.like[i]);
      if (!entry) throw_unknown_key("like", options.like[i]);
      excluded_.push_back(liked.emplace_back(entry->row()));
    }
    for (const std::string& key :
         options.exclude.empty() ? std::span<const std::string>() : options.exclude[i]) {
      if (const std::optional<Entry> entry = view.catalog.find(key))
        excluded_.push_back(entry->row());
    }
    offsets_.push_back(excluded_.size());
  }
  liked_ = view.vectors(liked);
}

std::vector<Answer> find_answers(Opened& opened, const View& view, VectorsView queries,
                                 const QueryOptions& options, const WorkOptions& work) {
  const Question question(view, queries, options);
  opened.note_search(view);
  const RecordSet admitted = select(view, options.among);
  const std::uint64_t context = mix_bits(view.catalog.serial()) ^ fingerprint(options.among);
  std::vector<Answer> answers;
  for (const std::vector<RowHit>& hits :
       opened.pager.page(view, question.queries(), nearness_of(view, question, admitted, options.k),
                         options.offset, admitted.size(), context, work)) {
    Answer& answer = answers.emplace_back();
    answer.entries.reserve(hits.size());
    answer.distances.reserve(hits.size());
    for (const RowHit& hit : hits) {
      answer.entries.push_back(view.catalog.at(hit.row).value());
      answer.distances.push_back(hit.distance);
    }
  }
  return answers;
}

std::vector<Records> fill_answers(const View& view, std::span<const Answer> answers, Parts parts) {
  std::vector<Records> all;
  all.reserve(answers.size());
  std::size_t gathered = 0;
  for (const Answer& answer : answers) {
    Records& records = all.emplace_back(view.fill(answer.entries, parts, gathered));
    records.distances = answer.distances;
    records.scores = answer.scores;
  }
  return all;
}

Explanation explain_answer(Opened& /*opened*/, const View& view, VectorsView query,
                           const QueryOptions& options) {
  const auto start = std::chrono::steady_clock::now();
  const Question question(view, query, options);
  if (question.queries().rows() != 1)
    throw InvalidArgument(text("explain takes one query, not ", question.queries().rows()));
  Explanation explanation;
  const RecordSet admitted = select(view, options.among, &explanation.stages);
  if (options.offset < admitted.size()) {
    const std::size_t depth =
        options.offset + std::min(options.k, admitted.size() - options.offset);
    view.explain(question.queries(), nearness_of(view, question, admitted, depth),
                 explanation.stages);
  }
  for (const SearchStage& stage : explanation.stages) explanation.compared += stage.compared;
  explanation.seconds =
      std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
  return explanation;
}

std::vector<Entry> list_entries(const View& view, const Selector& selector,
                                const GetOptions& options) {
  if (!selector.keys || options.in_stored_order)
    return select(view, selector).list(options.offset, options.limit);
  const RecordSet admitted = select(view, selector.where.empty() ? Selector() : selector);
  std::vector<Entry> entries;
  std::size_t passed = 0;
  for (const std::string& key : *selector.keys) {
    if (entries.size() == options.limit) break;
    if (const auto entry = admitted.find(key); entry && passed++ >= options.offset)
      entries.push_back(*entry);
  }
  return entries;
}

}  // namespace vecmend
