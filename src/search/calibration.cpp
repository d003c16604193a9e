#include "search/calibration.h"

#include <algorithm>
#include <cmath>
#include <vector>

#include "graph/rerank.h"
#include "graph/scan.h"
#include "graph/walk.h"
#include "platform/parallel.h"
#include "support/lease.h"

namespace vecmend {
namespace {

constexpr std::size_t kMostWitnesses = 1000;
constexpr std::size_t kFewestWitnesses = 12;
constexpr std::size_t kStoredTrials = 300;
constexpr std::string_view kStage = "calibrating";

/// A query whose true neighbours are known.
struct Trial {
  Probe probe;
  /// The stored vector that it is, if it is one.
  Node self = kNoNode;
  /// The exact costs of its nearest nodes, ascending.
  std::vector<double> truth;
};

/// The graph as it would be had it never met the trial: with no edge made for a witness, and no
/// edge to the trial's own node.
struct UnawareGraph {
  const Graph& graph;
  Node self;

  [[nodiscard]] std::size_t capacity() const { return graph.capacity(); }
  [[nodiscard]] std::size_t max_edges() const { return graph.max_edges(); }
  void prefetch_edges(Node node) const { graph.prefetch_edges(node); }

  template <class Visit>
  void for_each_edge(Node node, Visit visit) const {
    const std::size_t base_count = graph.base_count(node);
    std::size_t place = 0;
    graph.for_each_edge(node, [&](Node target) {
      const bool hidden = place >= base_count && graph.tags(node)[place - base_count].for_witness();
      ++place;
      if (!hidden && target != self) visit(target);
    });
  }
};

class Calibrator {
 public:
  Calibrator(const Snapshot& snapshot, const WorkOptions& work)
      : snapshot_(snapshot), work_(work), nodes_(snapshot.slots->result_nodes()) {}

  [[nodiscard]] std::vector<Trial> stored_trials(std::size_t count, Random& random) const {
    std::vector<Node> chosen = nodes_;
    random.keep(chosen, count);
    std::vector<Trial> trials(chosen.size());
    for (std::size_t i = 0; i < chosen.size(); ++i) {
      trials[i].self = chosen[i];
      trials[i].probe.aim(snapshot_.space, snapshot_.space.read({&chosen[i], 1}));
    }
    return trials;
  }

  RecallTable measure(std::vector<Trial>& trials) const {
    RecallTable table;
    table.index_size = snapshot_.slots->live();
    if (nodes_.size() < 2) {
      table.recalls.fill({1});  // they are all copies of one vector
      return table;
    }
    find_truth(trials);
    for (std::size_t i = 0; i < table.recalls.size(); ++i) {
      // Recall varies less from query to query when k is large, so fewer trials will do.
      const std::size_t k = RecallTable::kSizes[i];
      table.recalls[i] =
          climb(std::span(trials).first(std::min(trials.size(), 400 + 10000 / k)), k);
    }
    return table;
  }

 private:
  /// Scans for several trials at once, a block of nodes at a time, so that codes are fetched once.
  void find_truth(std::vector<Trial>& trials) const {
    constexpr std::size_t kTogether = 32;
    constexpr std::size_t kBlock = 256;
    const std::size_t depth = RecallTable::kSizes.back() + 1;
    parallel_ranges(
        trials.size(), kTogether, work_, kStage, [&](std::size_t first, std::size_t last) {
          std::vector<Scan> scans(last - first);
          for (Scan& scan : scans) scan.reset(depth);
          for (std::size_t start = 0; start < nodes_.size(); start += kBlock) {
            const auto block =
                std::span(nodes_).subspan(start, std::min(kBlock, nodes_.size() - start));
            for (std::size_t i = first; i < last; ++i)
              scans[i - first].show(trials[i].probe, block, i > first);
          }
          std::vector<Hit> hits;
          for (std::size_t i = first; i < last; ++i) {
            rerank(trials[i].probe, scans[i - first].finish(), depth, hits);
            for (const Hit& hit : hits) {
              if (hit.node != trials[i].self) trials[i].truth.push_back(hit.cost);
            }
          }
        });
  }

  struct Outcome {
    double recall = 0;
    std::size_t scored = 0;
  };

  Outcome attempt(Trial& trial, std::size_t k, std::size_t patience) const {
    Origin origin = snapshot_.origin_for(trial.probe);
    std::vector<Node> others;
    if (trial.self != kNoNode) {
      others = snapshot_.starts;
      if (others.size() > 1) std::erase(others, trial.self);
      origin = {others};
    }
    const Lease<Walk> walk;
    const UnawareGraph graph{*snapshot_.graph, trial.self};
    if (snapshot_.slots->hidden() == 0) {
      walk->run(graph, trial.probe, origin, Effort::patient(patience, k));
    } else {
      walk->run(graph, trial.probe, origin, Effort::patient(patience, k),
                [this](Node node) { return snapshot_.slots->stands_for_a_result(node); });
    }
    std::vector<Hit> hits;
    rerank(trial.probe, walk->results(), k, hits);
    const std::size_t wanted = std::min(k, trial.truth.size());
    const auto found = static_cast<std::size_t>(
        std::ranges::count_if(hits, [&](Hit hit) { return hit.cost <= trial.truth[wanted - 1]; }));
    return {static_cast<double>(std::min(found, wanted)) / static_cast<double>(wanted),
            walk->seen().size()};
  }

  /// Raises the patience until recall is all but perfect, or a scan would be as cheap.
  std::vector<float> climb(std::span<Trial> trials, std::size_t k) const {
    std::vector<Outcome> outcomes(trials.size());
    std::vector<float> recalls;
    const auto count = static_cast<double>(trials.size());
    while (recalls.size() < RecallTable::rungs_for(nodes_.size())) {
      const auto patience = static_cast<std::size_t>(RecallTable::patience_at(recalls.size()));
      parallel_for(trials.size(), work_, kStage, [&](std::size_t i) {
        if (outcomes[i].recall < 1) outcomes[i] = attempt(trials[i], k, patience);
      });
      double sum = 0;
      double squares = 0;
      double scored = 0;
      for (const Outcome& outcome : outcomes) {
        sum += outcome.recall;
        squares += outcome.recall * outcome.recall;
        scored += static_cast<double>(outcome.scored);
      }
      // Queries to come lie a little farther from the log than its own do. And where the sample is
      // too small to be sure of, some is held back, so that luck costs the user little.
      const double mean = sum / count;
      const double error = std::sqrt(std::max(0.0, squares / count - mean * mean) / count);
      const double credited =
          std::max(0.0, 1 - 1.1 * (1 - mean) - std::max(0.0, 2.5 * error - 0.005));
      recalls.push_back(
          std::max(recalls.empty() ? 0 : recalls.back(), static_cast<float>(credited)));
      if (mean >= RecallTable::kCeiling ||
          scored / count > 0.7 * static_cast<double>(nodes_.size()))
        break;
    }
    return recalls;
  }

  const Snapshot& snapshot_;
  const WorkOptions& work_;
  std::vector<Node> nodes_;
};

std::size_t anchor_of(const Trial& trial) {
  return static_cast<std::size_t>(trial.probe.anchor());
}

/// The latest witnesses, by anchor.
std::array<std::vector<Trial>, 2> witness_trials(const Space& space, const QueryLog& log,
                                                 std::size_t most) {
  std::array<std::vector<Trial>, 2> trials;
  std::vector<float> query(space.dim);
  for (std::size_t i = log.size(); i-- > 0 && trials[0].size() + trials[1].size() < most;) {
    if (!log[i].witness) continue;
    log.read(i, query);
    Trial trial;
    trial.probe.aim(space, query);
    trials[anchor_of(trial)].push_back(std::move(trial));
  }
  return trials;
}

}  // namespace

std::array<RecallTable, 2> calibrate(const Snapshot& snapshot, const QueryLog& log, bool brief,
                                     Random& random, const WorkOptions& work) {
  const Calibrator calibrator(snapshot, work);
  const std::size_t divisor = brief ? 2 : 1;
  std::array<std::vector<Trial>, 2> witnesses =
      witness_trials(snapshot.space, log, kMostWitnesses / divisor);
  const std::size_t enough =
      std::max(kFewestWitnesses, (witnesses[0].size() + witnesses[1].size()) / 10);
  std::array<RecallTable, 2> tables;
  for (std::size_t anchor = 0; anchor < tables.size(); ++anchor) {
    if (witnesses[anchor].size() >= enough) {
      random.keep(witnesses[anchor], kMostWitnesses);  // neighbours in the log are often alike
      tables[anchor] = calibrator.measure(witnesses[anchor]);
      tables[anchor].from_queries = true;
    } else if (enough > witnesses[1 - anchor].size() &&
               snapshot.recall_tables[anchor].from_queries) {
      // The log has been cleared since. What it showed is still the best guide to those queries.
      tables[anchor] = snapshot.recall_tables[anchor];
    }
  }

  std::vector<Trial> stored = calibrator.stored_trials(kStoredTrials / divisor, random);
  const auto on_data = static_cast<std::size_t>(std::ranges::count(stored, 1U, anchor_of));
  RecallTable& theirs = tables[2 * on_data > stored.size() ? 1 : 0];
  if (theirs.empty()) theirs = calibrator.measure(stored);
  return tables;
}

}  // namespace vecmend
