#include <algorithm>
#include <chrono>
#include <cmath>
#include <iostream>

#include "commands.h"
#include "formats/vector_file.h"
#include "session.h"
#include "show.h"

namespace vecmend::cli {
namespace {

using Clock = std::chrono::steady_clock;
using formats::Role;

constexpr double kTieTolerance = 1e-6;
/// A truth that was worked out in float32 may be wrong by this much.
constexpr double kRoundingTolerance = 1e-5;

double seconds_since(Clock::time_point start) {
  return std::chrono::duration<double>(Clock::now() - start).count();
}

/// Scores answers against the truth, from the stored vectors in double precision.
class Judge {
 public:
  Judge(const Index& index, VectorsView queries, Neighbours truth, bool given)
      : index_(index), queries_(queries), truth_(std::move(truth)), given_(given) {
    for (std::size_t row = 0; row < queries.rows(); ++row)
      true_costs_.push_back(costs(row, truth_.ids_of(row)));
  }

  /// An answer is right if it is no farther than the k-th true neighbour. rderr is the mean, over
  /// ranks, of how much farther the answer is than the truth, as a share of the true Euclidean
  /// distance, cosine distance or inner product; ranks at which that is zero are left out.
  ///
  /// Returns the share of answers that are nearer than a given truth's last, yet are not in it.
  /// They do not count as right, or any answer would do against a truth of far-off vectors.
  double score(const Neighbours& answers, Report& report) const {
    double right = 0;
    double unlisted = 0;
    double wanted = 0;
    double error = 0;
    double ranks = 0;
    for (std::size_t row = 0; row < queries_.rows(); ++row) {
      const std::vector<double>& truth = true_costs_[row];
      const std::vector<double> found = costs(row, answers.ids_of(row));
      if (given_) unlisted += nearer_but_unlisted(row, answers.ids_of(row));
      wanted += static_cast<double>(truth.size());
      for (std::size_t rank = 0; rank < std::min(truth.size(), found.size()); ++rank) {
        right += found[rank] <= truth.back() + kTieTolerance * std::fabs(truth.back()) ? 1 : 0;
        const double best = as_distance(truth[rank]);
        if (std::fabs(best) <= (index_.metric() == Metric::kCosine ? kTieTolerance : 0)) continue;
        error += (as_distance(found[rank]) - best) / std::fabs(best);
        ++ranks;
      }
    }
    report["recall"] = wanted > 0 ? (right - unlisted) / wanted : 1;
    report["rderr"] = ranks > 0 ? error / ranks : 0;
    return wanted > 0 ? unlisted / wanted : 0;
  }

 private:
  [[nodiscard]] double nearer_but_unlisted(std::size_t row, std::span<const Id> answers) const {
    if (true_costs_[row].empty()) return 0;
    std::vector<Id> listed(truth_.ids_of(row).begin(), truth_.ids_of(row).end());
    std::ranges::sort(listed);
    std::vector<Id> others(answers.begin(), answers.end());
    std::erase_if(others, [&](Id id) { return std::ranges::binary_search(listed, id); });
    const double last = true_costs_[row].back();
    return static_cast<double>(std::ranges::count_if(costs(row, others), [&](double cost) {
      return cost < last - kRoundingTolerance * std::fabs(last);
    }));
  }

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
  Neighbours truth_;
  bool given_;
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
  for (std::size_t row = 0; row < rows; ++row) {
    std::vector<Id> ids(truth.ids_of(row).begin(), std::ranges::find(truth.ids_of(row), kNoId));
    std::ranges::sort(ids);
    const auto distinct =
        static_cast<std::size_t>(std::unique(ids.begin(), ids.end()) - ids.begin());
    if (distinct < std::min(arguments.k, index.size())) {
      formats::refuse(array.name, "row ", row, " has only ", distinct, " different ids, but ",
                      std::min(arguments.k, index.size()), " are needed");
    }
  }
  return truth;
}

/// Refuses a truth that the answers show to be wrong, or warns if few of them do.
void check_truth(const std::string& name, const Index& index, double unlisted) {
  // Rounding the stored vectors changes which are nearest, so a right truth is contradicted too.
  const bool rounded = index.options().storage != Storage::kFloat32;
  if (unlisted <= (rounded ? 0.05 : 0)) return;
  const std::string finding = text(std::round(1e4 * unlisted) / 100,
                                   "% of the answers are not in this truth, yet are nearer by ",
                                   to_string(index.metric()), " than a neighbour that is");
  if (unlisted > (rounded ? 0.5 : 0.05)) {
    formats::refuse(name, finding,
                    "; it is for another metric, other queries or other vectors. Build with its "
                    "--metric, or make a truth with `vecmend truth`");
  }
  std::cerr << "vecmend: " << name << ": " << finding << "; they count as wrong\n";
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
               const Judge& judge, std::size_t threads, double& unlisted) {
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
  unlisted = std::max(unlisted, judge.score(answers, report));
  report["distances"] = static_cast<double>(answers.distance_count) / count;
  report["qps"] = count / seconds;
  report["p50_ms"] = latencies[latencies.size() / 2];
  report["p99_ms"] = latencies[latencies.size() * 99 / 100];
  return report;
}

}  // namespace

void eval_command(const Arguments& arguments) {
  if (std::error_code error;
      !arguments.judgements.empty() || std::filesystem::is_directory(arguments.index, error))
    return eval_collection(arguments);
  if (arguments.input.empty()) throw UsageError("QUERIES is required");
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
                        : read_truth(truth_path, arguments, index, rows),
                    !truth_path.empty());

  const std::size_t threads = std::max<std::size_t>(arguments.threads, 1);
  const std::vector<SearchOptions> settings = sweep(arguments);
  Report report{
      {"queries", rows}, {"k", arguments.k}, {"threads", threads}, {"results", Report::array()}};
  double unlisted = 0;
  for (const SearchOptions& options : settings) {
    session.work().progress("measuring", report["results"].size(), settings.size());
    report["results"].push_back(measure(index, queries.view, options, judge, threads, unlisted));
  }
  session.clear_progress();
  check_truth(truth_path, index, unlisted);
  show(report, arguments.json);
}

}  // namespace vecmend::cli
