#include "vecmend/diagnosis.h"

#include <algorithm>
#include <numeric>
#include <utility>

#include "diagnosis/examination.h"
#include "diagnosis/geometry.h"
#include "graph/connectivity.h"
#include "index/engine.h"
#include "repair/neighbourhood.h"
#include "repair/repair.h"
#include "repair/witnesses.h"
#include "state/relayout.h"
#include "storage/arithmetic.h"
#include "support/text.h"

namespace vecmend {
namespace {

constexpr std::size_t kMostExamined = 500;
constexpr std::size_t kMostInTrial = 20000;
constexpr std::size_t kSteppingStones = 5;
constexpr std::size_t kDrawn = 30;
constexpr double kTopRecall = 0.99;

void check_count(std::string_view name, std::size_t count) {
  if (count == 0 || count > kMaxNeighbourCount) {
    throw InvalidArgument(text(name, " must be from 1 to ", kMaxNeighbourCount, ", not ", count));
  }
}

/// An index as it was at one moment, with a graph of its own, so that writers need not wait.
struct Frozen {
  explicit Frozen(const Index& index) {
    Engine::of(index).while_still([this](const State& state) {
      state.snapshot().space.check_file();
      pin = state.pin();
      contents = state.contents();
      contents.snapshot = with_own_graph(*pin);
    });
  }

  /// Keeps the slots, whose vectors are shared, from being reused.
  std::shared_ptr<const Snapshot> pin;
  Contents contents;
};

std::vector<float> rows_of(Metric metric, VectorsView queries, std::span<const std::size_t> rows) {
  std::vector<float> values(rows.size() * queries.dim());
  for (std::size_t i = 0; i < rows.size(); ++i) {
    read_for(metric, queries, rows[i], {&values[i * queries.dim()], queries.dim()});
  }
  return values;
}

double share_of_hard_pairs(const HardnessMatrix& matrix, std::size_t limit) {
  const auto hard = std::ranges::count_if(matrix.hardness, [&](int entry) {
    return entry == kNoPath || static_cast<std::size_t>(entry) > limit;
  });
  const std::size_t pairs = matrix.hardness.size() - matrix.ids.size();
  return pairs == 0 ? 0 : static_cast<double>(hard) / static_cast<double>(pairs);
}

class Diagnoser {
 public:
  Diagnoser(const Index& index, VectorsView queries, std::size_t k, const WorkOptions& work)
      : frozen_(index),
        snapshot_(frozen_.contents.snapshot),
        profile_(frozen_.contents.options.profile),
        queries_(queries),
        work_(work),
        random_(frozen_.contents.options.seed) {
    if (snapshot_.slots->live() == 0) throw InvalidArgument("the index holds no vectors");
    result_.k = k;
    result_.ef = std::min(std::max<std::size_t>(2 * k, 32), kMaxNeighbourCount);
  }

  Diagnosis run() {
    const Slots& slots = *snapshot_.slots;
    result_.vectors = slots.live();
    result_.copies = slots.live() - slots.result_nodes().size();
    result_.unreachable = count_unreachable(snapshot_);
    result_.rows = random_.sample(queries_.rows(), kMostExamined);
    measure_shift();
    std::ranges::sort(result_.rows);
    examine();
    try_repair();
    return std::move(result_);
  }

 private:
  [[nodiscard]] std::vector<float> read(std::span<const std::size_t> rows) const {
    return rows_of(snapshot_.space.metric, queries_, rows);
  }

  [[nodiscard]] Examination examination_of(std::span<const std::size_t> rows) const {
    return {snapshot_, read(rows), kSteppingStones * result_.ef, work_};
  }

  void measure_shift() {
    constexpr std::size_t kMostFitted = 8192;
    constexpr std::size_t kMostPaired = 300;
    const Space& space = snapshot_.space;
    std::vector<Node> nodes = snapshot_.slots->result_nodes();
    random_.keep(nodes, kMostExamined + kMostFitted);
    const std::size_t held = std::min(kMostExamined, (nodes.size() + 2) / 4);
    const std::vector<float> yardstick = space.read(std::span(nodes).first(held));
    const std::vector<float> data = space.read(std::span(nodes).subspan(held));
    std::vector<float> points = read(result_.rows);

    Shift& shift = result_.shift;
    const std::size_t paired = std::min({kMostPaired, held, result_.rows.size()}) * space.dim;
    const std::span<const float> sample(data.data(), paired);
    shift.wasserstein = wasserstein({points.data(), paired}, sample, space.dim);
    shift.wasserstein_of_data = wasserstein({yardstick.data(), paired}, sample, space.dim);

    std::vector<std::size_t> in_order = result_.rows;
    std::ranges::sort(in_order);
    points = read(in_order);
    points.insert(points.end(), yardstick.begin(), yardstick.end());
    shift.mahalanobis = mahalanobis(data, points, space.dim);
    shift.mahalanobis_of_data.assign(shift.mahalanobis.begin() + std::ssize(in_order),
                                     shift.mahalanobis.end());
    shift.mahalanobis.resize(in_order.size());
  }

  void examine() {
    const Examination exam = examination_of(result_.rows);
    for (std::size_t i = 0; i < exam.size(); ++i) {
      if (work_.progress) work_.progress("examining", i, exam.size());
      const auto outcome = exam.search(snapshot_, profile_, i, result_.k, result_.ef);
      result_.recall.push_back(outcome.recall);
      result_.stalled_queries += outcome.stalled ? 1 : 0;
      const HardnessMatrix matrix = exam.hardness(snapshot_, i, result_.k);
      const auto [least, most] = std::ranges::minmax(matrix.hardness);
      result_.hardness.push_back(least == kNoPath ? kNoPath : most);
      result_.hard_pairs.push_back(share_of_hard_pairs(matrix, result_.ef));
    }
  }

  /// The rows to repair for, and those to measure on. Witnesses take their paraphrases with them.
  std::pair<std::vector<std::size_t>, std::vector<std::size_t>> split() {
    const std::vector<std::size_t> rows = random_.sample(queries_.rows(), kMostInTrial);
    QueryLog log;
    for (const std::size_t row : rows) log.append(read({&row, 1}));
    choose_witnesses(log, 0, random_, work_);
    std::vector<std::size_t> repaired_for;
    std::vector<std::size_t> measured;
    for (std::size_t i = 0; i < rows.size(); ++i) {
      (log[i].witness ? measured : repaired_for).push_back(rows[i]);
    }
    if (measured.empty()) {
      measured.assign(rows.begin() + std::ssize(rows) * 3 / 4, rows.end());
      repaired_for.resize(rows.size() - measured.size());
    }
    measured.resize(std::min(measured.size(), kMostExamined));
    return {repaired_for, measured};
  }

  void try_repair() {
    const auto [repaired_for, measured] = split();
    const Examination exam = examination_of(measured);
    TrialRepair& trial = result_.trial;
    trial.repaired_queries = repaired_for.size();
    trial.measured_queries = measured.size();
    trial.before = exam.curve(snapshot_, profile_, result_.k, result_.k, kTopRecall, work_);
    const std::vector<std::size_t> hardest = choose_hardest(exam, measured);

    // From here on the frozen graph is the trial's to change.
    State state(frozen_.contents);
    Applier applier(state);
    const auto repair = [&](std::span<const float> queries, const RepairOptions& options) {
      const RepairForQueries batch{{queries, queries_.dim()}, options, true};
      return applier.apply({batch, state.contents()}, work_);
    };
    const Snapshot& repaired = state.snapshot();
    trial.edges_added = repair(read(repaired_for), {}).edges_added;
    trial.after = exam.curve(repaired, profile_, result_.k, result_.k, kTopRecall, work_);
    const auto best = [](const std::vector<CurvePoint>& curve) {
      return std::ranges::max(curve, {}, &CurvePoint::recall).recall;
    };
    trial.recall = std::min({kTopRecall, best(trial.before), best(trial.after)});
    trial.gain = distances_at(trial.before, trial.recall) / distances_at(trial.after, trial.recall);

    for (std::size_t i = 0; i < hardest.size(); ++i) {
      result_.hardest[i].after_trial = draw(exam, repaired, hardest[i]);
    }
    for (std::size_t i = 0; i < hardest.size(); ++i) {
      repair(exam.query(hardest[i]), {.rounds = {{kDrawn}}, .exact = true, .augment = 0});
      result_.hardest[i].after_own_repair = draw(exam, repaired, hardest[i]);
    }
  }

  /// Starts a picture of each, and returns their places in `exam`.
  std::vector<std::size_t> choose_hardest(const Examination& exam,
                                          std::span<const std::size_t> rows) {
    std::vector<double> shares;
    for (std::size_t i = 0; i < exam.size(); ++i) {
      shares.push_back(share_of_hard_pairs(exam.hardness(snapshot_, i, kDrawn), 2 * kDrawn));
    }
    std::vector<std::size_t> order(exam.size());
    std::iota(order.begin(), order.end(), 0);
    std::ranges::stable_sort(order, std::greater(), [&](std::size_t i) { return shares[i]; });

    std::vector<std::size_t> chosen;
    for (const std::size_t i : order) {
      const std::span<const Node> nodes = exam.nearest(i, kDrawn);
      const auto is_alike = [&](std::size_t other) {
        return std::ranges::count(exam.nearest(other, kDrawn), nodes[0]) > 0;
      };
      if (chosen.size() == 3 || std::ranges::any_of(chosen, is_alike)) continue;
      chosen.push_back(i);
      auto [x, y] = scale_to_plane(snapshot_.space.read(nodes), snapshot_.space.dim);
      result_.hardest.push_back({rows[i],
                                 ids_at(*snapshot_.slots, nodes),
                                 std::move(x),
                                 std::move(y),
                                 draw(exam, snapshot_, i),
                                 {},
                                 {}});
    }
    return chosen;
  }

  [[nodiscard]] NeighbourGraph draw(const Examination& exam, const Snapshot& snapshot,
                                    std::size_t i) const {
    const std::span<const Node> nodes = exam.nearest(i, kDrawn);
    const RankedSubgraph edges = ranked_subgraph(*snapshot.graph, nodes);
    const std::vector<Node> found = exam.search(snapshot, profile_, i, kDrawn, kDrawn).found;
    NeighbourGraph graph;
    for (std::size_t from = 0; from < nodes.size(); ++from) {
      if (std::ranges::count(found, nodes[from]) > 0) graph.found.push_back(from);
      for (std::size_t to = 0; to < nodes.size(); ++to) {
        if (!edges.test(from, to)) continue;
        graph.sources.push_back(from);
        graph.targets.push_back(to);
      }
    }
    return graph;
  }

  Frozen frozen_;
  const Snapshot& snapshot_;
  Profile profile_;
  VectorsView queries_;
  const WorkOptions& work_;
  Random random_;
  Diagnosis result_;
};

}  // namespace

HardnessMatrix hardness_matrix(const Index& index, std::span<const float> query, std::size_t count,
                               const WorkOptions& work) {
  check_count("count", count);
  if (query.empty()) throw InvalidArgument("the query has no values");
  const VectorsView view(query, query.size());
  view.check(index.dim(), "query");
  return Engine::of(index).while_still([&](const State& state) {
    const Snapshot& snapshot = state.snapshot();
    snapshot.space.check_file();
    const std::size_t row = 0;
    return Examination(snapshot, rows_of(snapshot.space.metric, view, {&row, 1}),
                       kSteppingStones * count, work)
        .hardness(snapshot, 0, count);
  });
}

Diagnosis diagnose(const Index& index, VectorsView queries, std::size_t k,
                   const WorkOptions& work) {
  check_count("k", k);
  if (queries.rows() == 0) throw InvalidArgument("there are no queries to diagnose");
  queries.check(index.dim(), "queries");
  return Diagnoser(index, queries, k, work).run();
}

}  // namespace vecmend
