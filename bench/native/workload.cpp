#include "workload.h"

#include <algorithm>
#include <chrono>
#include <fstream>
#include <iostream>
#include <numeric>

#include "formats/vector_file.h"
#include "storage/arithmetic.h"
#include "vecmend/index.h"

namespace vecmend::bench {
namespace {

Metric metric_in(const std::string& folder) {
  std::string name;
  if (!(std::ifstream(folder + "/metric.txt") >> name)) throw Error(folder + " has no metric.txt");
  return parse_metric(name);
}

Matrix read_matrix(const std::string& path, Metric metric) {
  formats::Array array = formats::read_array(path);
  const VectorsView view = array.vectors();
  if (view.rows() == 0) throw Error(path + " holds no vectors");
  view.check(view.dim(), path);
  Matrix matrix{view.dim(), std::vector<float>(view.rows() * view.dim())};
  for (std::size_t i = 0; i < view.rows(); ++i) {
    read_for(metric, view, i, {&matrix.values[i * view.dim()], view.dim()});
  }
  return matrix;
}

}  // namespace

RowReader Matrix::reader() const {
  return [this](std::size_t i, std::span<float> out) { std::ranges::copy(row(i), out.begin()); };
}

Matrix Matrix::pick(std::span<const std::size_t> places) const {
  Matrix picked{dim};
  picked.values.reserve(places.size() * dim);
  for (const std::size_t i : places) std::ranges::copy(row(i), std::back_inserter(picked.values));
  return picked;
}

Matrix Matrix::spaced(std::size_t count) const {
  std::vector<std::size_t> places(std::min(count, rows()));
  for (std::size_t i = 0; i < places.size(); ++i) places[i] = i * rows() / places.size();
  return pick(places);
}

Workload::Workload(const std::string& folder)
    : metric(metric_in(folder)),
      base(read_matrix(folder + "/base.npy", metric)),
      log(read_matrix(folder + "/log.npy", metric)),
      test(read_matrix(folder + "/test.npy", metric)) {
  log.view().check(base.dim, "log.npy");
  test.view().check(base.dim, "test.npy");
}

std::vector<std::vector<std::size_t>> by_nearness(const Matrix& queries, const Matrix& log,
                                                  std::size_t groups) {
  const std::vector<float> distances = exact_search(log.view(), queries.view(), 1).distances;
  std::vector<std::size_t> order(queries.rows());
  std::iota(order.begin(), order.end(), 0);
  std::ranges::stable_sort(order, {}, [&](std::size_t i) { return distances[i]; });
  std::vector<std::vector<std::size_t>> grouped(groups);
  for (std::size_t i = 0; i < order.size(); ++i) {
    grouped[i * groups / order.size()].push_back(order[i]);
  }
  return grouped;
}

Snapshot unrepaired(const Snapshot& snapshot, std::size_t max_extra) {
  const Graph& old = *snapshot.graph;
  Snapshot copy = snapshot;
  copy.shortlists = nullptr;
  copy.graph = std::make_shared<Graph>(old.degree(), max_extra, snapshot.slots->room());
  for (const Node node : snapshot.slots->graph_nodes()) {
    Graph::Editor row(*copy.graph, node);
    row.base.assign(old.base_edges(node).begin(), old.base_edges(node).end());
    row.commit();
  }
  return copy;
}

double seconds(const std::function<void()>& action) {
  const auto start = std::chrono::steady_clock::now();
  action();
  return std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
}

std::vector<double> race(const std::vector<std::function<void(std::size_t)>>& actions,
                         std::size_t stints) {
  std::vector<double> totals(actions.size());
  for (std::size_t stint = 0; stint < stints; ++stint) {
    for (std::size_t i = 0; i < actions.size(); ++i) {
      totals[i] += seconds([&] { actions[i](stint + 3 * i); }) / static_cast<double>(stints);
    }
  }
  return totals;
}

int run_program(int argc, char** argv, const char* usage,
                const std::function<void(const std::vector<std::string>&)>& body) {
  if (argc < 2 || argv[1][0] == '-') {
    std::cerr << "usage: " << usage << '\n';
    return 2;
  }
  try {
    body({argv + 1, argv + argc});
    return 0;
  } catch (const std::exception& error) {
    std::cerr << error.what() << '\n';
    return 1;
  }
}

}  // namespace vecmend::bench
