#include "collection/staged_search.h"

#include <algorithm>
#include <chrono>
#include <limits>

#include "collection/field_partition.h"
#include "collection/filtering.h"
#include "collection/nearness_ranker.h"
#include "platform/parallel.h"
#include "ranking/diversity.h"
#include "ranking/fusion.h"
#include "storage/arithmetic.h"
#include "support/text.h"
#include "text/bm25.h"

namespace vecmend {
namespace {

void check_stages(const QueryOptions& options) {
  constexpr std::size_t kLongestQuery = std::size_t{1} << 20;
  constexpr std::size_t kMostDiverse = 1000;
  const auto check_share = [](const char* name, double share) {
    if (!(share >= 0 && share <= 1))
      throw InvalidArgument(text(name, " must be from 0 to 1, not ", share));
  };
  check_share("text_weight", options.text_weight);
  check_share("diversity", options.diversity);
  if (options.k == 0) throw InvalidArgument("k must be at least 1");
  if (options.per_group == 0) throw InvalidArgument("per_group must be at least 1");
  if (options.per_group > 1 && !options.group_by) throw InvalidArgument("per_group needs group_by");
  if (options.diversity > 0 &&
      (options.k > kMostDiverse || options.offset > kMostDiverse - options.k))
    throw InvalidArgument(
        text("with diversity, k and offset may add up to at most ", kMostDiverse));
  for (std::size_t i = 0; i < options.text.size(); ++i) {
    if (options.text[i].size() > kLongestQuery)
      throw InvalidArgument(text("text: that of query ", i, " is over 1 MiB"));
  }
}

/// What the queries of one call share.
struct StagedPlan {
  const View& view;
  const Question& question;
  const QueryOptions& options;
  /// Null without text.
  const InvertedIndex* postings;
  /// Null without `group_by`.
  const Partition* partition;
  Stages stages;
};

/// The stages of one query.
class StagedQuery {
 public:
  StagedQuery(const StagedPlan& plan, std::size_t query)
      : view_(plan.view), options_(plan.options), partition_(plan.partition), stages_(plan.stages) {
    if (const VectorsView all = plan.question.queries(); all.rows() > 0)
      ranker_ = &vectors_.emplace(view_, all.slice(query, 1), plan.question.recall(), stages_);
    if (plan.postings == nullptr) return;
    Analyzer analyzer(view_.settings.language.value());
    words_ = rank_by_text(*plan.postings, analyzer, options_.text[query], stages_);
    if (vectors_ && options_.text_weight < 1) {
      ranker_ = &fusion_.emplace(*vectors_, *words_, options_.text_weight, stages_);
    } else {
      ranker_ = words_.get();
    }
  }

  Answer answer(const Bitmap* admitted) {
    const std::size_t most = admitted != nullptr ? admitted->size() : view_.catalog.size();
    if (options_.offset >= most) return {};
    const std::size_t end = options_.offset + std::min(options_.k, most - options_.offset);
    const std::vector<Group> groups = options_.diversity > 0
                                          ? diversified(best(diverse_pool(end), admitted), end)
                                          : best(end, admitted);
    std::vector<Scored> page;
    for (std::size_t i = options_.offset; i < groups.size(); ++i)
      page.insert(page.end(), groups[i].begin(), groups[i].end());
    return described(page);
  }

 private:
  /// Without `group_by`, each record is a group.
  std::vector<Group> best(std::size_t k, const Bitmap* admitted) {
    if (partition_ != nullptr) {
      return best_groups(*ranker_, *partition_, k,
                         std::min(options_.per_group, view_.catalog.size()), admitted, stages_);
    }
    std::vector<Group> groups;
    for (const Scored hit : ranker_->best(k, admitted)) groups.push_back({hit});
    return groups;
  }

  /// A group stands for its best record. Relevance and likeness must be in like units: both are
  /// distances if there is no text, and otherwise a share of the best score is set against a
  /// cosine.
  [[nodiscard]] std::vector<Group> diversified(const std::vector<Group>& groups,
                                               std::size_t k) const {
    if (groups.empty()) return {};
    const double unit = words_ ? groups.front().front().score : 1;
    std::vector<Id> rows;
    std::vector<double> relevance;
    for (const Group& group : groups) {
      rows.push_back(group.front().row);
      relevance.push_back(group.front().score / unit);
    }
    const Metric metric = words_ ? Metric::kCosine : view_.settings.metric.value();
    const std::size_t dim = view_.settings.dim.value();
    std::vector<float> vectors = view_.vectors(rows);
    for (std::size_t i = 0; metric == Metric::kCosine && i < rows.size(); ++i)
      normalise(std::span(vectors).subspan(i * dim, dim));
    const auto likeness = [&](std::size_t a, std::size_t b) {
      return -exact_cost(metric, &vectors[a * dim], &vectors[b * dim], dim);
    };
    std::vector<Group> picks;
    for (const std::size_t pick : pick_diverse(relevance, likeness, k, options_.diversity, stages_))
      picks.push_back(groups[pick]);
    return picks;
  }

  Answer described(std::span<const Scored> page) {
    Answer answer;
    std::vector<Row> rows;
    for (const auto [row, score] : page) {
      answer.entries.push_back(view_.catalog.at(rows.emplace_back(row)).value());
      if (words_) answer.scores.push_back(saturate(score));
    }
    answer.distances.assign(rows.size(), std::numeric_limits<float>::infinity());
    if (vectors_) {
      std::ranges::transform(vectors_->scores(rows), answer.distances.begin(),
                             [](double score) { return static_cast<float>(-score); });
    }
    return answer;
  }

  const View& view_;
  const QueryOptions& options_;
  const Partition* partition_;
  Stages stages_;
  std::optional<NearnessRanker> vectors_;
  std::unique_ptr<Retriever> words_;
  std::optional<Fusion> fusion_;
  /// The last of those three.
  Ranker* ranker_ = nullptr;
};

ViewedAnswers find_staged(Opened& opened, VectorsView queries, const QueryOptions& options,
                          const WorkOptions& work, Stages stages) {
  std::optional<Postings::Pinned> pinned;
  if (!options.text.empty()) pinned.emplace(opened.postings.pin(std::nullopt, work));
  ViewedAnswers found{pinned ? pinned->view : opened.view(), {}};
  const View& view = *found.view;
  const Question question(view, queries, options);
  if (stages != nullptr && question.size() != 1)
    throw InvalidArgument(text("explain takes one query, not ", question.size()));
  if (stages == nullptr && question.queries().rows() > 0) opened.note_search(view);
  const RecordSet admitted = select(view, options.among, stages);
  std::optional<FieldPartition> groups;
  if (options.group_by) groups.emplace(admitted, *options.group_by);
  const StagedPlan plan{
      view,  question, options, pinned ? &pinned->index : nullptr, groups ? &*groups : nullptr,
      stages};
  found.answers.resize(question.size());
  parallel_for(question.size(), work, "searching", [&](std::size_t query) {
    std::optional<Bitmap> own;
    if (const auto [rows, offsets] = question.exclude();
        !offsets.empty() && offsets[query] < offsets[query + 1]) {
      own = admitted.rows().copy();
      for (std::size_t i = offsets[query]; i < offsets[query + 1]; ++i)
        own->remove(static_cast<Row>(rows[i]));
    }
    found.answers[query] =
        StagedQuery(plan, query).answer(own ? &*own : rows_unless_all(view, admitted));
  });
  return found;
}

bool is_staged(const QueryOptions& options) {
  return !options.text.empty() || options.group_by || options.diversity > 0;
}

}  // namespace

ViewedAnswers answer_queries(Opened& opened, VectorsView queries, const QueryOptions& options,
                             const WorkOptions& work) {
  check_stages(options);
  if (is_staged(options)) return find_staged(opened, queries, options, work, nullptr);
  const SharedView view = opened.view();
  return {view, find_answers(opened, *view, queries, options, work)};
}

Explanation explain_query(Opened& opened, VectorsView query, const QueryOptions& options) {
  check_stages(options);
  if (!is_staged(options)) return explain_answer(opened, *opened.view(), query, options);
  const auto start = std::chrono::steady_clock::now();
  Explanation explanation;
  find_staged(opened, query, options, {1}, &explanation.stages);
  for (const SearchStage& stage : explanation.stages) explanation.compared += stage.compared;
  explanation.seconds =
      std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
  return explanation;
}

}  // namespace vecmend
