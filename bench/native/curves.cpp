#include "curves.h"

#include <cmath>
#include <numeric>

#include "platform/parallel.h"
#include "repair/neighbourhood.h"
#include "storage/arithmetic.h"
#include "support/lease.h"

namespace vecmend::bench {
namespace {

double as_distance(Metric metric, double cost) {
  if (metric == Metric::kL2) return std::sqrt(cost);
  return metric == Metric::kCosine ? 1 + cost : cost;
}

Json mean_of(std::span<const Judge::Answer> answers, std::span<const std::size_t> rows) {
  const auto mean = [&](double Judge::Answer::*field) {
    double sum = 0;
    for (const std::size_t row : rows) sum += answers[row].*field;
    return sum / static_cast<double>(std::max<std::size_t>(rows.size(), 1));
  };
  return {{"recall", mean(&Judge::Answer::recall)},
          {"rderr", mean(&Judge::Answer::rderr)},
          {"distances", mean(&Judge::Answer::distances)}};
}

}  // namespace

Judge::Judge(const Snapshot& snapshot, Matrix queries, std::vector<std::vector<std::size_t>> groups)
    : queries_(std::move(queries)), groups_(std::move(groups)) {
  Probe probe;
  for (const std::vector<Node>& nearest :
       exact_neighbours(snapshot.space, snapshot.slots->result_nodes(), queries_.rows(),
                        queries_.reader(), 100, {})) {
    probe.aim(snapshot.space, queries_.row(true_costs_.size()));
    std::vector<double>& costs = true_costs_.emplace_back();
    for (const Node node : nearest) costs.push_back(saturate(probe.exact(node, 0)));
    std::ranges::sort(costs);
  }
}

Judge::Answer Judge::answer(const Snapshot& snapshot, std::size_t row, std::size_t k,
                            std::size_t ef) const {
  const Lease<Probe> probe;
  const Lease<Walk> walk;
  probe->aim(snapshot.space, queries_.row(row));
  walk->run(*snapshot.graph, *probe, snapshot.starts, Effort::textbook(ef));
  const Metric metric = snapshot.space.metric;
  const std::vector<double>& truth = true_costs_[row];
  const std::size_t wanted = std::min(k, truth.size());
  Answer answer{.distances = static_cast<double>(walk->seen().size())};
  for (std::size_t rank = 0; rank < std::min(wanted, walk->results().size()); ++rank) {
    const double cost = walk->results()[rank].cost();
    const double best = as_distance(metric, truth[rank]);
    answer.recall += cost <= truth[wanted - 1] ? 1 : 0;
    if (std::fabs(best) > 1e-6)
      answer.rderr += (as_distance(metric, cost) - best) / std::fabs(best);
  }
  answer.recall /= static_cast<double>(wanted);
  answer.rderr /= static_cast<double>(wanted);
  return answer;
}

Json Judge::curve(const Snapshot& snapshot, std::size_t k, bool timed) const {
  constexpr double kMostDistances = 40000;
  std::vector<std::size_t> all(queries_.rows());
  std::iota(all.begin(), all.end(), 0);
  std::vector<Answer> answers(all.size());
  Json points = Json::array();
  for (std::size_t ef = k; points.empty() || ef < snapshot.slots->live(); ef *= 2) {
    const double spent = seconds([&] {
      parallel_for(all.size(), {timed ? 1U : 0U}, "",
                   [&](std::size_t row) { answers[row] = answer(snapshot, row, k, ef); });
    });
    Json& point = points.emplace_back(mean_of(answers, all));
    point["ef"] = ef;
    if (timed) point["qps"] = static_cast<double>(all.size()) / spent;
    for (const auto& rows : groups_) point["groups"].push_back(mean_of(answers, rows));
    if (point["recall"] >= 0.99 || point["distances"] > kMostDistances) break;
  }
  return points;
}

}  // namespace vecmend::bench
