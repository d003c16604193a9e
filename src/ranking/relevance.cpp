#include "vecmend/relevance.h"

#include <algorithm>
#include <cmath>
#include <functional>

#include "support/text.h"
#include "vecmend/error.h"

namespace vecmend {
namespace {

double discounted_gain(std::span<const double> grades, std::size_t k) {
  double gain = 0;
  for (std::size_t rank = 0; rank < std::min(k, grades.size()); ++rank)
    gain += grades[rank] / std::log2(static_cast<double>(rank + 2));
  return gain;
}

Relevance judge_one(std::span<const std::string> ranking, const Judgements& judgements,
                    std::size_t k) {
  std::vector<double> ideal;
  for (const auto& [key, grade] : judgements) {
    if (!std::isfinite(grade))
      throw InvalidArgument(text("judgements: the grade of \"", key, "\" is not a finite number"));
    if (grade > 0) ideal.push_back(grade);
  }
  std::ranges::sort(ideal, std::greater());

  std::vector<double> grades;
  for (const std::string& key : ranking.first(std::min(k, ranking.size()))) {
    const auto judged = judgements.find(key);
    grades.push_back(judged == judgements.end() ? 0 : std::max(judged->second, 0.0));
  }
  const auto is_relevant = [](double grade) { return grade > 0; };
  const auto first = std::ranges::find_if(grades, is_relevant);
  if (first == grades.end()) return {};
  return {discounted_gain(grades, k) / discounted_gain(ideal, k),
          1 / static_cast<double>(first - grades.begin() + 1),
          static_cast<double>(std::ranges::count_if(grades, is_relevant)) /
              static_cast<double>(ideal.size())};
}

}  // namespace

Relevance judge(std::span<const std::vector<std::string>> rankings,
                std::span<const Judgements> judgements, std::size_t k) {
  if (rankings.size() != judgements.size()) {
    throw InvalidArgument(
        text("there are ", rankings.size(), " queries, but judgements for ", judgements.size()));
  }
  Relevance sum;
  double count = 0;
  for (std::size_t query = 0; query < rankings.size(); ++query) {
    if (judgements[query].empty()) continue;
    const Relevance own = judge_one(rankings[query], judgements[query], k);
    sum = {sum.ndcg + own.ndcg, sum.mrr + own.mrr, sum.recall + own.recall};
    ++count;
  }
  if (count == 0) throw InvalidArgument("judgements: no query has any");
  return {sum.ndcg / count, sum.mrr / count, sum.recall / count};
}

}  // namespace vecmend
