#include <algorithm>
#include <chrono>
#include <cmath>

#include "commands.h"
#include "formats/vector_file.h"
#include "session.h"
#include "show.h"

namespace vecmend::cli {
namespace {

using Clock = std::chrono::steady_clock;
using formats::Role;

constexpr double kTieTolerance = 1e-6;

double seconds_since(Clock::time_point start) {
  return std::chrono::duration<double>(Clock::now() - start).count();
}

/// Scores answers against the truth, from the stored vectors in double precision.
class Judge {
 public:
  Judge(const Index& index, VectorsView queries, const Neighbours& truth)
      : index_(index), queries_(queries) {
    for (std::size_t row = 0; row < queries.rows(); ++row)
      true_costs_.push_back(costs(row, truth.ids_of(row)));
  }

  /// An answer is right if it is no farther than the k-th true neighbour. rderr is the mean, over
  /// ranks, of how much farther the answer is than the truth, as a share of the true Euclidean
  /// distance, cosine distance or inner product; ranks at which that is zero are left out.
  void score(const Neighbours& answers, Report& report) const {
    double right = 0;
    double wanted = 0;
    double error = 0;
    double ranks = 0;
    for (std::size_t row = 0; row < queries_.rows(); ++row) {
      const std::vector<double>& truth = true_costs_[row];
      const std::vector<double> found = costs(row, answers.ids_of(row));
      wanted += static_cast<double>(truth.size());
      for (std::size_t rank = 0; rank < std::min(truth.size(), found.size()); ++rank) {
        right += found[rank] <= truth.back() + kTieTolerance * std::fabs(truth.back()) ? 1 : 0;
        const double best = as_distance(truth[rank]);
        if (std::fabs(best) <= (index_.metric() == Metric::kCosine ? kTieTolerance : 0)) continue;
        error += (as_distance(found[rank]) - best) / std::fabs(best);
        ++ranks;
      }
    }
    report["recall"] = wanted > 0 ? right / wanted : 1;
    report["rderr"] = ranks > 0 ? error / ranks : 0;
  }

 private:
  [[nodiscard]] double as_distance(double cost) const {
    if (index_.metric() == Metric::kL2) return std::sqrt(cost);
    return index_.metric() == Metric::kCosine ? 1 + cost : cost;
  }

  /// Squared L2, or minus the cosine or the inner product, ascending.
  [[nodiscard]] std::vector<double> costs(std::size_t row, std::span<const Id> padded) const {
    const std::vector<float> vectors =
        index_.get({padded.begin(), std::ranges::find(padded, kNoId)});
    std::vector<float> query(queries_.dim());
    queries_.read(row, query);
    double length = 0;
    for (const double value : query) length += value * value;
    length = index_.metric() == Metric::kCosine && length > 0 ? std::sqrt(length) : 1;
    std::vector<double> result(vectors.size() / query.size());
    for (std::size_t i = 0; i < vectors.size(); ++i) {
      const double x = vectors[i];
      const double q = query[i % query.size()] / length;
      result[i / query.size()] += index_.metric() == Metric::kL2 ? (x - q) * (x - q) : -x * q;
    }
    std::ranges::sort(result);
    return result;
  }

  const Index& index_;
  VectorsView queries_;
  std::vector<std::vector<double>> true_costs_;
};

Neighbours read_truth(const std::string& path, const Arguments& arguments, const Index& index,
                      std::size_t rows) {
  const formats::Array array =
      formats::read_array(path, {.role = Role::kTruth, .rows = arguments.read.rows});
  if (array.rows != rows || array.columns < arguments.k) {
    formats::refuse(array.name, "it has ", array.columns, " neighbours for each of ", array.rows,
                    " queries, but ", arguments.k, " are needed for each of ", rows);
  }
  const std::vector<Id> all = array.integers();
  Neighbours truth{arguments.k, {}, {}};
  for (std::size_t i = 0; i < all.size(); ++i) {
    if (i % array.columns >= arguments.k) continue;
    if (all[i] != kNoId && !index.contains(all[i])) {
      formats::refuse(array.name, "row ", i / array.columns, " names id ", all[i],
                      ", which is not in the index");
    }
    truth.ids.push_back(all[i]);
  }
  return truth;
}

std::vector<SearchOptions> sweep(const Arguments& arguments) {
  std::vector<SearchOptions> settings;
  for (const std::size_t ef : arguments.efs) settings.push_back({.k = arguments.k, .ef = ef});
  for (const double recall : arguments.recalls)
    settings.push_back({.k = arguments.k, .recall = recall});
  if (settings.empty()) {
    for (const std::size_t multiple : {1, 2, 4, 8, 16, 32}) {
      settings.push_back(
          {.k = arguments.k, .ef = multiple * std::max<std::size_t>(arguments.k, 10)});
    }
  }
  return settings;
}

Report measure(const Index& index, VectorsView queries, const SearchOptions& options,
               const Judge& judge, std::size_t threads) {
  Report report{{"ef", options.ef ? Report(*options.ef) : Report()},
                {"target", options.recall ? Report(*options.recall) : Report()}};
  std::vector<double> latencies;
  for (std::size_t row = 0; row < queries.rows(); ++row) {
    const Clock::time_point start = Clock::now();
    static_cast<void>(index.search(queries.slice(row, 1), options));
    latencies.push_back(1e3 * seconds_since(start));
  }
  std::ranges::sort(latencies);

  const Clock::time_point start = Clock::now();
  const Neighbours answers = index.search(queries, options, {threads});
  const double seconds = seconds_since(start);
  const auto count = static_cast<double>(queries.rows());
  judge.score(answers, report);
  report["distances"] = static_cast<double>(answers.distance_count) / count;
  report["qps"] = count / seconds;
  report["p50_ms"] = latencies[latencies.size() / 2];
  report["p99_ms"] = latencies[latencies.size() * 99 / 100];
  return report;
}

}  // namespace

void eval_command(const Arguments& arguments) {
  Session session(arguments);
  const Index index = load(arguments.index, {arguments.mmap});
  const Vectors queries = session.read_input(Role::kQueries, index.dim());
  const std::size_t rows = queries.view.rows();
  if (rows == 0) formats::refuse(arguments.input, "it holds no queries");
  const bool own_truth = queries.from_hdf5 && arguments.input != "-";
  const std::string& truth_path =
      arguments.truth.empty() && own_truth ? arguments.input : arguments.truth;
  const Judge judge(index, queries.view,
                    truth_path.empty()
                        ? index.search(queries.view, {.k = arguments.k, .recall = 1.0},
                                       {0, session.work().progress})
                        : read_truth(truth_path, arguments, index, rows));

  const std::size_t threads = std::max<std::size_t>(arguments.threads, 1);
  const std::vector<SearchOptions> settings = sweep(arguments);
  Report report{
      {"queries", rows}, {"k", arguments.k}, {"threads", threads}, {"results", Report::array()}};
  for (const SearchOptions& options : settings) {
    session.work().progress("measuring", report["results"].size(), settings.size());
    report["results"].push_back(measure(index, queries.view, options, judge, threads));
  }
  session.clear_progress();
  show(report, arguments.json);
}

}  // namespace vecmend::cli
