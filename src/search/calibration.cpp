#include "search/calibration.h"

#include <algorithm>
#include <cmath>
#include <vector>

#include "graph/rerank.h"
#include "graph/scan.h"
#include "graph/walk.h"
#include "support/lease.h"

namespace vecmend {
namespace {

constexpr std::size_t kMostWitnesses = 1000;
constexpr std::size_t kFewestWitnesses = 12;
constexpr std::size_t kStoredTrials = 300;
constexpr const char* kStage = "calibrating";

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
  Calibrator(Slice& slice, const Snapshot& snapshot) : slice_(slice), snapshot_(snapshot) {}

  /// Notes which nodes stand for results now. Trials are judged by those, whatever comes later.
  Job take_census() {
    const Slots& slots = *snapshot_.slots;
    size_ = slots.live();
    any_hidden_ = slots.hidden() > 0;
    standings_.resize(slots.extent());
    nodes_.reserve(slots.extent());
    return slice_.in_order(slots.extent(), [this, &slots](std::size_t slot) {
      const auto node = static_cast<Node>(slot);
      if (!slots.in_graph(node)) return;
      const bool result = slots.stands_for_a_result(node);
      standings_[node] = result ? Standing::kResult : Standing::kHidden;
      if (result) nodes_.push_back(node);
    });
  }

  Job draw_stored_trials(std::size_t count, Random& random, std::vector<Trial>& trials) const {
    const std::vector<std::size_t> chosen = random.sample(nodes_.size(), count);
    trials.resize(chosen.size());
    co_await slice_.in_order(chosen.size(), [&](std::size_t i) {
      trials[i].self = nodes_[chosen[i]];
      trials[i].probe.aim(snapshot_.space, snapshot_.space.read({&trials[i].self, 1}));
    });
  }

  Job measure(std::vector<Trial>& trials, RecallTable& table) const {
    table.index_size = size_;
    if (nodes_.size() < 2) {
      for (std::vector<float>& recalls : table.recalls) recalls.assign(1, 1);  // all are one vector
      co_return;
    }
    co_await find_truth(trials);
    for (std::size_t i = 0; i < table.recalls.size(); ++i) {
      // Recall varies less from query to query when k is large, so fewer trials will do.
      const std::size_t k = RecallTable::kSizes[i];
      const std::span<Trial> some =
          std::span(trials).first(std::min(trials.size(), 400 + 10000 / k));
      co_await climb(some, k, table.recalls[i]);
    }
  }

 private:
  enum class Standing : std::uint8_t { kNew, kResult, kHidden };

  [[nodiscard]] Standing standing(Node node) const {
    return node < standings_.size() ? standings_[node] : Standing::kNew;
  }

  /// Scans for several trials at once, a block of nodes at a time, so that codes are fetched once.
  Job find_truth(std::vector<Trial>& trials) const {
    constexpr std::size_t kTogether = 32;
    constexpr std::size_t kBlock = 256;
    constexpr WorkUnits kCostOfAPart = 3'000'000;
    const std::size_t depth = RecallTable::kSizes.back() + 1;
    std::vector<Scan> scans(trials.size());
    for (Scan& scan : scans) scan.reset(depth);
    const std::size_t part_size =
        round_up(1 + kCostOfAPart / kTogether / snapshot_.space.score_cost(), kBlock);
    const std::size_t parts = (nodes_.size() + part_size - 1) / part_size;
    for (std::size_t part = 0; part < parts; ++part) {
      const std::size_t end = std::min(nodes_.size(), (part + 1) * part_size);
      const Stage stage(kStage, part, parts);
      co_await slice_.for_ranges(
          trials.size(), kTogether, stage, [&](std::size_t first, std::size_t last) {
            for (std::size_t start = part * part_size; start < end; start += kBlock) {
              const auto block = std::span(nodes_).subspan(start, std::min(kBlock, end - start));
              for (std::size_t i = first; i < last; ++i)
                scans[i].show(trials[i].probe, block, i > first);
            }
          });
    }
    co_await slice_.for_each(trials.size(), kStage, [&](std::size_t i) {
      std::vector<Hit> hits;
      rerank(trials[i].probe, scans[i].finish(), depth, hits);
      for (const Hit& hit : hits) {
        if (hit.node != trials[i].self) trials[i].truth.push_back(hit.cost);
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
    if (!any_hidden_) {
      walk->run(graph, trial.probe, origin, Effort::patient(patience, k));
    } else {
      walk->run(graph, trial.probe, origin, Effort::patient(patience, k),
                [this](Node node) { return standing(node) != Standing::kHidden; });
    }
    std::vector<Hit> hits;
    rerank(trial.probe, walk->results(), k, hits);
    // A vector that came after the census takes the place of the last true one.
    const std::size_t newer =
        std::erase_if(hits, [this](Hit hit) { return standing(hit.node) == Standing::kNew; });
    const std::size_t wanted = std::min(k - newer, trial.truth.size());
    if (wanted == 0) return {1, walk->seen().size()};
    const auto found = static_cast<std::size_t>(
        std::ranges::count_if(hits, [&](Hit hit) { return hit.cost <= trial.truth[wanted - 1]; }));
    return {static_cast<double>(std::min(found, wanted)) / static_cast<double>(wanted),
            walk->seen().size()};
  }

  /// Raises the patience until recall is all but perfect, or a scan would be as cheap.
  Job climb(std::span<Trial> trials, std::size_t k, std::vector<float>& recalls) const {
    std::vector<Outcome> outcomes(trials.size());
    const auto count = static_cast<double>(trials.size());
    while (recalls.size() < RecallTable::rungs_for(nodes_.size())) {
      const auto patience = static_cast<std::size_t>(RecallTable::patience_at(recalls.size()));
      co_await slice_.for_each(trials.size(), kStage, [&](std::size_t i) {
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
  }

  Slice& slice_;
  const Snapshot& snapshot_;
  std::size_t size_ = 0;
  bool any_hidden_ = false;
  std::vector<Standing> standings_;
  std::vector<Node> nodes_;
};

std::size_t anchor_of(const Trial& trial) {
  return static_cast<std::size_t>(trial.probe.anchor());
}

/// The latest witnesses, by anchor.
Job draw_witness_trials(Slice& slice, const Space& space, const QueryLog& log, std::size_t most,
                        std::array<std::vector<Trial>, 2>& trials) {
  std::vector<float> query(space.dim);
  co_await slice.in_order(log.size(), [&](std::size_t age) {
    const std::size_t i = log.size() - 1 - age;
    if (!log[i].witness || trials[0].size() + trials[1].size() == most) return;
    log.read(i, query);
    Trial trial;
    trial.probe.aim(space, query);
    trials[anchor_of(trial)].push_back(std::move(trial));
  });
}

}  // namespace

Job calibrate(Slice& slice, Snapshot& snapshot, const QueryLog& log, bool brief, Random& random) {
  Calibrator calibrator(slice, snapshot);
  co_await calibrator.take_census();
  const std::size_t divisor = brief ? 2 : 1;
  std::array<std::vector<Trial>, 2> witnesses;
  co_await draw_witness_trials(slice, snapshot.space, log, kMostWitnesses / divisor, witnesses);
  const std::size_t enough =
      std::max(kFewestWitnesses, (witnesses[0].size() + witnesses[1].size()) / 10);
  std::array<RecallTable, 2> tables;
  for (std::size_t anchor = 0; anchor < tables.size(); ++anchor) {
    if (witnesses[anchor].size() >= enough) {
      random.keep(witnesses[anchor], kMostWitnesses);  // neighbours in the log are often alike
      co_await calibrator.measure(witnesses[anchor], tables[anchor]);
      tables[anchor].from_queries = true;
    } else if (enough > witnesses[1 - anchor].size() &&
               snapshot.recall_tables[anchor].from_queries) {
      // The log has been cleared since. What it showed is still the best guide to those queries.
      tables[anchor] = snapshot.recall_tables[anchor];
    }
  }

  std::vector<Trial> stored;
  co_await calibrator.draw_stored_trials(kStoredTrials / divisor, random, stored);
  const auto on_data = static_cast<std::size_t>(std::ranges::count(stored, 1U, anchor_of));
  RecallTable& theirs = tables[2 * on_data > stored.size() ? 1 : 0];
  if (theirs.empty()) co_await calibrator.measure(stored, theirs);
  snapshot.recall_tables = std::move(tables);
}

}  // namespace vecmend
