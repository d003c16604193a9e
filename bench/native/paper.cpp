// The paper's experiments, under the paper profile. Prints JSON, which `python -m bench.paper`
// turns into a page.

#include <algorithm>
#include <iostream>
#include <numeric>

#include "curves.h"
#include "fixers.h"
#include "graph/relink.h"
#include "index/engine.h"
#include "platform/parallel.h"
#include "repair/neighbourhood.h"
#include "repair/repair.h"
#include "roargraph.h"
#include "support/lease.h"
#include "support/text.h"

namespace vecmend::bench {
namespace {

constexpr std::size_t kMostTests = 500;
constexpr std::size_t kListSize = 200;
constexpr std::size_t kMaxExtra = 48;
const RepairOptions kOneRound{.rounds = {{100}}, .fix_reachability = false};

Index paper_index(const Matrix& base, Metric metric, std::size_t degree,
                  BaseGraph kind = BaseGraph::kHnsw) {
  const IndexOptions options{.profile = Profile::kPaper,
                             .degree = degree,
                             .ef_construction = kListSize,
                             .base_graph = kind};
  return build(base.view(), {}, {.metric = metric, .index = options});
}

class Experiments {
 public:
  explicit Experiments(Workload workload) : workload_(std::move(workload)) {
    // Some vectors are held out, to serve as queries from the data's own distribution.
    Random random(1);
    Matrix& base = workload_.base;
    const std::vector<std::size_t> order = random.sample(base.rows(), base.rows());
    const std::size_t held = std::min(kMostTests, base.rows() / 10 + 1);
    own_kind_ = base.pick(std::span(order).first(held));
    base = base.pick(std::span(order).subspan(held));
    log_ = workload_.log.pick(random.sample(workload_.log.rows(), workload_.log.rows()));
    tests_ = workload_.test.spaced(kMostTests);

    base_seconds_ =
        seconds([&] { base_ = *Engine::of(paper_index(base, workload_.metric, 32)).pin(); });
    exact_seconds_ = seconds([&] {
      exact_ = exact_neighbours(base_.space, base_.slots->graph_nodes(), log_.rows(), log_.reader(),
                                500, {});
    });
    judge_ = std::make_unique<Judge>(base_, tests_, by_nearness(tests_, log_, 3));
    results_ = {{"vectors", base.rows()}, {"log", log_.rows()}, {"test", tests_.rows()}};
  }

  [[nodiscard]] const Json& results() const { return results_; }

  void baselines() {
    const Judge own_judge(base_, own_kind_);
    const auto compare = [&](const char* name, const Built& built) {
      Json& entry = record("baselines", name, built, 100, true);
      entry["k10"] = judge_->curve(built.snapshot, 10, true);
      entry["own_kind"] = own_judge.curve(built.snapshot, 100);
    };
    // Its vectors are those of `base_`, in the same slots, so one copy of them serves.
    Built hnsw = timed(
        0, [&] { return *Engine::of(paper_index(workload_.base, workload_.metric, 64)).pin(); });
    hnsw.snapshot.space = base_.space;
    hnsw.snapshot = unrepaired(hnsw.snapshot, 0);
    compare("HNSW", hnsw);
    for (const BaseGraph kind : {BaseGraph::kNsg, BaseGraph::kTauMng}) {
      Random random(2);
      Snapshot scaffold = hnsw.snapshot;
      scaffold.tau = kind == BaseGraph::kTauMng ? suitable_tau(scaffold, random) : 0;
      const Built built =
          timed(hnsw.seconds, [&] { return relinked(scaffold, kind, kListSize, {}); });
      compare(kind == BaseGraph::kNsg ? "NSG" : "tau-MNG", built);
      const std::string name = text(kind == BaseGraph::kNsg ? "NSG" : "tau-MNG", "-NGFix*");
      record("other_bases", name, repaired({}, log_.rows(), kMaxExtra, &built.snapshot));
    }
    compare("RoarGraph", timed(exact_seconds_, [&] { return roargraph(base_, exact_); }));
    Built ours = repaired({});
    ours.seconds += base_seconds_ + exact_seconds_;
    compare("HNSW-NGFix*", ours);
    results_["unrepaired_own_kind"] = own_judge.curve(base_, 100);
    measure_cache(ours.snapshot);
  }

  void log_size() {
    record("log_size", "no log", {base_, 0})["queries"] = 0;
    for (const std::size_t percent : {3, 10, 30, 100}) {
      const std::size_t count = log_.rows() * percent / 100;
      record("log_size", text(percent, "% of the log"), repaired({}, count))["queries"] = count;
    }
    const std::size_t count = std::min(log_.rows(), workload_.base.rows() / 100);
    record("log_size", "1% of the vectors", repaired({}, count))["queries"] = count;
  }

  void neighbours() {
    record("neighbours", "exact",
           timed(base_seconds_ + exact_seconds_, [&] { return repaired({}).snapshot; }));
    for (const std::size_t list_size : {500, 1500}) {
      Built built = repaired_with(
          {}, log_.rows(), kMaxExtra, base_,
          [&](Repairer& repairer, std::size_t) { repairer.find_neighbours(list_size); });
      built.seconds += base_seconds_;
      record("neighbours", text("searched, list of ", list_size), built);
    }
  }

  /// For logged queries on the base graph: their recall, and the edges that NGFix would add.
  void hardness() {
    std::vector<std::size_t> rows(std::min(kMostTests, log_.rows()));
    std::iota(rows.begin(), rows.end(), 0);
    const Judge judge(base_, log_.pick(rows));
    Random random(3);
    for (const std::size_t row : rows) {
      results_["hardness"].push_back(
          {judge.answer(base_, row, 100, 100).recall,
           plan_edges(base_, exact_[row], Fixing::kNgfix, random).size()});
    }
  }

  void fixing() {
    record("fixing", "NGFix", fixed(Fixing::kNgfix, Eviction::kHardness, kMaxExtra));
    record("fixing", "rebuilt RNG", fixed(Fixing::kRng, Eviction::kHardness, kMaxExtra));
    record("fixing", "random edges", fixed(Fixing::kRandom, Eviction::kHardness, kMaxExtra));
  }

  /// With a small log few rows would fill, so they are made short.
  void eviction() {
    constexpr std::size_t kTight = 4;
    record("eviction", "by hardness", fixed(Fixing::kNgfix, Eviction::kHardness, kTight));
    record("eviction", "at random", fixed(Fixing::kNgfix, Eviction::kRandom, kTight));
    record("eviction", "by MRNG", fixed(Fixing::kNgfix, Eviction::kMrng, kTight));
  }

  void rfix() {
    record("rfix", "with RFix", repaired({}));
    record("rfix", "without", repaired({.fix_reachability = false}));
  }

  void parameters() {
    const auto one_round = [](std::size_t limit) {
      return RepairOptions{.rounds = {{100, limit}}, .fix_reachability = false};
    };
    for (const std::size_t most : {4, 16, 48, 96}) {
      record("max_extra_edges", text(most), repaired(one_round(200), log_.rows(), most));
    }
    for (const std::size_t limit : {100, 200, 400}) {
      record("hardness_limit", text(limit), repaired(one_round(limit)));
    }
    record("rounds", "100", repaired({.rounds = {{100}}}), 20);
    record("rounds", "100, 10", repaired({.rounds = {{100}, {10}}}), 20);
    record("rounds", "100, 20", repaired({.rounds = {{100}, {20}}}), 20);
  }

  /// These two are for small logs, and get a twentieth of it.
  void augmentation() {
    const std::size_t count = log_.rows() / 20 + 1;
    for (const double copies : {0, 9}) {
      const Built built = timed(0, [&] {
        Snapshot snapshot = unrepaired(base_, kMaxExtra);
        const RepairBatch batch{
            .count = count, .read = log_.reader(), .copies = copies, .noise = 0.3};
        repair_graph(snapshot, batch, plan_repair({}, Profile::kPaper), {});
        return snapshot;
      });
      record("augmentation", copies > 0 ? "nine noisy copies" : "real queries alone", built);
    }
  }

  void ngfix_plus() {
    RepairOptions options = kOneRound;
    record("ngfix_plus", "NGFix", repaired(options, log_.rows() / 20 + 1));
    options.perturbations = 100;
    record("ngfix_plus", "NGFix+", repaired(options, log_.rows() / 20 + 1));
  }

  /// A fifth of an NSG is deleted. To be quick, the NSG holds a fifth of the vectors.
  void deletion() {
    const Matrix whole = workload_.base.spaced(workload_.base.rows() / 5);
    const std::size_t kept = whole.rows() * 4 / 5;
    const Matrix part{whole.dim, {whole.values.data(), whole.values.data() + kept * whole.dim}};
    Index index = paper_index(whole, workload_.metric, 64, BaseGraph::kNsg);
    std::vector<Id> ids(whole.rows() - kept);
    std::iota(ids.begin(), ids.end(), kept);
    const Built swept = timed(0, [&] {
      index.remove(ids);
      return *Engine::of(index).pin();
    });
    const Built fresh = timed(0, [&] {
      return *Engine::of(paper_index(part, workload_.metric, 64, BaseGraph::kNsg)).pin();
    });
    for (const Built* built : {&swept, &fresh}) {
      const Judge judge(built->snapshot, tests_);
      record("deletion", built == &swept ? "deleted, with NGFix" : "rebuilt", *built, 100, false,
             &judge);
    }
  }

 private:
  struct Built {
    Snapshot snapshot;
    double seconds = 0;
  };

  static Built timed(double earlier, const std::function<Snapshot()>& make) {
    Built built;
    built.seconds = earlier + seconds([&] { built.snapshot = make(); });
    return built;
  }

  Built repaired_with(const RepairOptions& options, std::size_t count, std::size_t max_extra,
                      const Snapshot& from,
                      const std::function<void(Repairer&, std::size_t)>& find) const {
    const RepairPlan plan = plan_repair(options, Profile::kPaper);
    const Snapshot snapshot = unrepaired(from, max_extra);
    return timed(0, [&] {
      parallel_for(std::min(count, log_.rows()), {}, "", [&](std::size_t i) {
        const Lease<Repairer> repairer;
        repairer->aim(snapshot, plan, log_.row(i));
        find(*repairer, i);
        repairer->repair(false);
      });
      return Snapshot(snapshot);
    });
  }

  /// For the first `count` logged queries, with exact neighbours.
  Built repaired(const RepairOptions& options, std::size_t count = Effort::kUnlimited,
                 std::size_t max_extra = kMaxExtra, const Snapshot* from = nullptr) const {
    return repaired_with(
        options, count, max_extra, from != nullptr ? *from : base_,
        [this](Repairer& repairer, std::size_t i) { repairer.set_neighbours(exact_[i]); });
  }

  [[nodiscard]] Built fixed(Fixing fixing, Eviction eviction, std::size_t max_extra) const {
    return timed(0, [&] {
      Snapshot snapshot = unrepaired(base_, max_extra);
      fix_with(snapshot, exact_, fixing, eviction);
      return snapshot;
    });
  }

  Json& record(const char* experiment, const std::string& name, const Built& built,
               std::size_t k = 100, bool timed_curve = false, const Judge* judge = nullptr) {
    std::cerr << experiment << ": " << name << '\n';
    const Graph& graph = *built.snapshot.graph;
    const std::vector<Node> nodes = built.snapshot.slots->graph_nodes();
    double edges = 0;
    double extra = 0;
    for (const Node node : nodes) {
      edges += static_cast<double>(graph.edge_count(node));
      extra += static_cast<double>(graph.edge_count(node) - graph.base_count(node));
    }
    return results_[experiment][name] = {
               {"k", k},
               {"seconds", built.seconds},
               {"degree", edges / static_cast<double>(nodes.size())},
               {"edge_bytes", sizeof(Node) * edges + sizeof(EdgeTag) * extra},
               {"points",
                (judge != nullptr ? *judge : *judge_).curve(built.snapshot, k, timed_curve)}};
  }

  void measure_cache(const Snapshot& snapshot) {
    Contents contents = empty_contents(tests_.dim, workload_.metric, {.profile = Profile::kPaper});
    contents.snapshot = snapshot;
    Index index = Engine::wrap(std::move(contents));
    index.set_cache_bytes(std::size_t{1} << 28);
    for (const char* name : {"miss_seconds", "hit_seconds"}) {
      results_["cache"][name] = seconds([&] {
        for (std::size_t row = 0; row < tests_.rows(); ++row) {
          static_cast<void>(index.search(tests_.view().slice(row, 1), {.k = 100, .ef = 100}));
        }
      });
    }
  }

  Workload workload_;
  Matrix log_;  // shuffled, so that any first part is a fair sample
  Matrix tests_;
  Matrix own_kind_;
  Snapshot base_;
  std::vector<std::vector<Node>> exact_;
  double base_seconds_ = 0;
  double exact_seconds_ = 0;
  std::unique_ptr<Judge> judge_;
  Json results_;
};

void run_experiments(const std::vector<std::string>& arguments) {
  const std::vector<std::pair<std::string, void (Experiments::*)()>> all{
      {"baselines", &Experiments::baselines},
      {"log_size", &Experiments::log_size},
      {"neighbours", &Experiments::neighbours},
      {"hardness", &Experiments::hardness},
      {"fixing", &Experiments::fixing},
      {"eviction", &Experiments::eviction},
      {"rfix", &Experiments::rfix},
      {"parameters", &Experiments::parameters},
      {"augmentation", &Experiments::augmentation},
      {"ngfix_plus", &Experiments::ngfix_plus},
      {"deletion", &Experiments::deletion}};
  for (const std::string& name : std::span(arguments).subspan(1)) {
    if (std::ranges::none_of(all, [&](const auto& known) { return known.first == name; })) {
      throw Error("there is no experiment " + name);
    }
  }
  Experiments experiments{Workload(arguments[0])};
  for (const auto& [name, run] : all) {
    if (arguments.size() == 1 || std::ranges::count(arguments, name) > 0) (experiments.*run)();
  }
  std::cout << experiments.results() << '\n';
}

}  // namespace
}  // namespace vecmend::bench

int main(int argc, char** argv) {
  return vecmend::bench::run_program(argc, argv, "paper FOLDER [EXPERIMENT...]",
                                     vecmend::bench::run_experiments);
}
