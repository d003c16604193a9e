#include "import_check.h"

#include <algorithm>
#include <cmath>
#include <span>

#include "message.h"

namespace vecmend::server {
namespace {

double dot_of(std::span<const float> a, std::span<const float> b) {
  double sum = 0;
  for (std::size_t i = 0; i < a.size(); ++i) sum += static_cast<double>(a[i]) * b[i];
  return sum;
}

double distance_under(Metric metric, std::span<const float> a, std::span<const float> b) {
  if (metric == Metric::kL2) return dot_of(a, a) + dot_of(b, b) - 2 * dot_of(a, b);
  const double lengths = metric == Metric::kCosine ? std::sqrt(dot_of(a, a) * dot_of(b, b)) : 1;
  return 1 - (lengths > 0 ? dot_of(a, b) / lengths : 0);
}

bool agree(Metric metric, std::span<const float> query, double ours, double theirs) {
  // Float16 storage, the coarsest that a collection can ask for, rounds by half of this.
  constexpr double kTolerance = 1e-3;
  const double scale =
      metric == Metric::kCosine ? 1 : dot_of(query, query) + (metric == Metric::kL2 ? 0 : 1);
  return std::abs(ours - theirs) <= kTolerance * (scale + std::abs(ours));
}

}  // namespace

// Under cosine and the inner product, a query of unit length is equally far from vectors of unit
// length. Each query is therefore a blend of two vectors, and shorter than they are.
std::vector<Probe> probe_chroma(const ChromaClient& chroma, const std::string& path,
                                const Collection& copy) {
  constexpr std::size_t kProbes = 3;
  constexpr std::size_t kResults = 5;
  const std::size_t dim = copy.options().dim.value();
  std::vector<Probe> probes(std::min(kProbes, copy.size()));
  for (std::size_t i = 0; i < probes.size(); ++i) {
    const std::vector<float> pair =
        copy.get({}, {.offset = i * copy.size() / probes.size(), .limit = 2}).vectors;
    for (std::size_t j = 0; j < dim; ++j)
      probes[i].query.push_back(0.5F * pair[j] + 0.25F * pair[pair.size() - dim + j]);
    const Json answer =
        Json::parse(chroma.send(path + "/query", {{"query_embeddings", {probes[i].query}},
                                                  {"n_results", std::min(kResults, copy.size())},
                                                  {"include", {"distances"}}}));
    answer.at("ids").at(0).get_to(probes[i].ids);
    answer.at("distances").at(0).get_to(probes[i].distances);
    if (probes[i].ids.empty() || probes[i].ids.size() != probes[i].distances.size())
      throw Error("its answer to a query has no distances");
  }
  return probes;
}

std::optional<std::string> disagreement(const Collection& copy, const std::vector<Probe>& probes) {
  const Metric metric = copy.options().metric.value();
  for (const auto& [query, ids, distances] : probes) {
    const Records found =
        copy.search({query, query.size()}, {ids.size(), {ids}, 1, {false, false, false}}).front();
    for (std::size_t i = 0; i < ids.size(); ++i) {
      const auto ours = std::ranges::find(found.keys, ids[i]);
      if (ours == found.keys.end()) return "Chroma finds a record that it does not list";
      const double distance = found.distances[static_cast<std::size_t>(ours - found.keys.begin())];
      if (!agree(metric, query, distance, distances[i])) {
        return text("Chroma puts a record at a distance of ", distances[i], " from a query, but ",
                    "under ", to_string(metric), " it is at ", distance);
      }
    }
  }
  return std::nullopt;
}

std::optional<Metric> metric_behind(const Collection& copy, const std::vector<Probe>& probes) {
  std::vector<Metric> left{Metric::kL2, Metric::kCosine, Metric::kInnerProduct};
  for (const Probe& probe : probes) {
    for (std::size_t i = 0; i < probe.ids.size(); ++i) {
      const std::vector<float> vector = copy.get({std::span(&probe.ids[i], 1)}).vectors;
      if (vector.empty()) return std::nullopt;
      std::erase_if(left, [&](Metric metric) {
        return !agree(metric, probe.query, distance_under(metric, probe.query, vector),
                      probe.distances[i]);
      });
    }
  }
  return left.size() == 1 ? std::optional(left.front()) : std::nullopt;
}

}  // namespace vecmend::server
