#include "search/executor.h"

#include <algorithm>
#include <array>
#include <cmath>

namespace vecmend {
namespace {

constexpr std::string_view kSettled = "the results settled";
constexpr std::string_view kScanIsCheaper = "a scan became cheaper";
constexpr std::string_view kScannedAll = "every vector was scored";

/// A filter that is blind to the query seldom pushes the results this many times deeper than its
/// share explains, and this many ranks more. Repair reaches to about this rank, or this many times
/// k.
constexpr double kDepthByChance = 2;
constexpr double kRanksByChance = 8;
constexpr double kRepairedDepth = 100;
constexpr double kRepairedDepthPerResult = 2.5;
/// Deeper results are missed more often, so the limit falls this much for each factor of e.
constexpr double kDoubtPerDepth = 4;

/// Codes that leave more than this many in the running for each result tell too little.
constexpr std::size_t kMostRankedPerResult = 30;

/// Each widening of cells repeats some work, so it comes only once in this many steps.
constexpr std::size_t kStepsPerWidening = 2;
/// A query that needs a long walk gains more from cells, so they grow as this power of the list.
constexpr double kWideningPower = 1.15;
/// Noisy entries may have up to this many times as many of them taken.
constexpr std::size_t kMostTakenRatio = 3;
/// The rerank allows for this many standard deviations of noise, and more after a longer walk.
constexpr double kLeastDeviations = 1.6;
/// Doubt is high until a walk has arrived, so no forecast is made from its first steps.
constexpr std::size_t kStepsBeforeForecast = 2;

/// The lengths at which a scan of a shortlist may stop, each about a quarter above the last.
constexpr auto kShortlistSteps = [] {
  std::array<float, 26> lengths{};
  std::size_t length = 4 * kSiftBlock;
  for (float& step : lengths) {
    step = static_cast<float>(length);
    length = (length + length / 4) / kSiftBlock * kSiftBlock;
  }
  lengths.back() = PopularNodes::kLongestList;
  return lengths;
}();
static_assert(std::ranges::is_sorted(kShortlistSteps));

/// The graph as a rehearsal sees it.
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

std::string_view name_of(Seeds seeds) {
  return seeds == Seeds::kCells ? "cells" : "shortlist";
}

}  // namespace

void Executor::note(const Task& task, std::string_view name, std::size_t compared,
                    std::string_view why) {
  compared_ += compared;
  if (task.stages != nullptr) task.stages->push_back({name, compared, why});
}

bool Executor::execute(const Plan& plan, const Task& task) {
  const Snapshot& snapshot = task.snapshot;
  plan_ = &plan;
  lists_ = nullptr;
  admits_ = nullptr;
  if (task.admission != nullptr && !task.admission->admits_all())
    admits_ = std::cref(*task.admission);
  std::size_t cluster = 0;
  switch (plan.seeds) {
    case Seeds::kEverything:
      scan_everything(task);
      return true;
    case Seeds::kFullList:
      return scan_full_list(task);
    case Seeds::kShortlist:
      if (task.rehearsal != nullptr && task.rehearsal->self != kNoNode) {
        admits_ = [&task](Node node) {
          return node != task.rehearsal->self && (*task.admission)(node);
        };
      }
      cluster = task.cluster ? *task.cluster : snapshot.shortlists->cluster_of(task.probe.query());
      shortlist_.start(*snapshot.shortlists, snapshot.shortlists->list(cluster), task.probe,
                       plan.taken, admits_);
      lists_ = &shortlist_;
      break;
    case Seeds::kCells:
      // A query that is too wild for them walks from the starts, with no limit to stop at.
      if (cells_.start(*snapshot.cells, task.probe)) {
        lists_ = &cells_;
      } else if (plan.stop == Stop::kSettled) {
        return false;
      }
      break;
    case Seeds::kStarts:
      break;
  }
  const auto walk_over = [&](const auto& edges) {
    return admits_ ? walk(task, edges, *task.admission) : walk(task, edges, AdmitAll());
  };
  const bool found = !plan.walks ? settle_in_shortlist(task, cluster)
                     : task.rehearsal != nullptr
                         ? walk_over(UnawareGraph{*snapshot.graph, task.rehearsal->self})
                         : walk_over(*snapshot.graph);
  if (found) rank(task);
  return found;
}

std::span<const Node> Executor::seeds(const Task& task, std::size_t scanned, std::size_t taken,
                                      std::optional<float> bound) {
  seeds_.clear();
  if (lists_ != nullptr) {
    lists_->widen(scanned);
    // The noisier the entries are for this query, the more of them seem to belong in the list.
    if (bound)
      taken = std::clamp<std::size_t>(cells_.count_within(*bound), taken, kMostTakenRatio * taken);
    const std::span<const Node> best = lists_->best(taken);
    seeds_.assign(best.begin(), best.end());
  }
  // The lists may all be empty, so the entry point comes with them.
  const std::vector<Node>& starts = task.snapshot.starts;
  seeds_.insert(seeds_.end(), starts.begin(),
                lists_ != nullptr ? starts.begin() + 1 : starts.end());
  seeds_.insert(seeds_.end(), task.hints.begin(), task.hints.end());
  if (task.rehearsal != nullptr) std::erase(seeds_, task.rehearsal->self);
  return seeds_;
}

/// `depth` nodes, admitted or not, lie ahead of the last result.
float Executor::limit_for(const Task& task, std::size_t depth) const {
  const auto k = static_cast<double>(Effort::watched_for(task.k));
  const double expected = k * plan_->stretch;
  const double usual = std::min(kDepthByChance * expected + kRanksByChance,
                                std::max(kRepairedDepth, kRepairedDepthPerResult * k));
  const auto deep = static_cast<double>(depth);
  const auto lowered = static_cast<float>(
      plan_->rule.limit - kDoubtPerDepth * std::log(std::max(1.0, deep / expected)));
  return deep > usual ? std::min(lowered, plan_->rule.strict_limit) : lowered;
}

template <class Edges, class Admit>
bool Executor::walk(const Task& task, const Edges& edges, Admit admit) {
  const Plan& plan = *plan_;
  Effort effort = plan.effort;
  list_size_ = effort.list_size;
  const WorkUnits began = work_charged;
  bool goes_on = walk_.run(edges, task.probe, seeds(task, plan.scanned, plan.taken), effort, admit);
  std::string_view why = "its list was expanded";

  WalkDoubt meter;
  double growth = 1;
  for (std::size_t step = 1; goes_on && plan.stop == Stop::kSettled; ++step) {
    const std::span<const Candidate> results = walk_.results();
    if (results.size() < effort.watched) break;  // it has been everywhere
    const Candidate kth = results[effort.watched - 1];
    const float doubt = meter.after_step(
        plan.rule, static_cast<float>(walk_.take_gains()) / static_cast<float>(effort.watched),
        results[std::min(effort.watched, RecallCurve::kSizes.back()) - 1].cost(),
        results[std::min(effort.list_size, results.size()) - 1].cost(), kth.cost());
    const std::span<const Candidate> nearest = walk_.nearest();
    const float limit =
        !admits_ ? plan.rule.limit
                 : limit_for(task, std::lower_bound(nearest.begin(), nearest.end(), kth) -
                                       nearest.begin());
    if (task.rehearsal != nullptr ? task.rehearsal->stops(doubt) : doubt <= limit) {
      why = kSettled;
      break;
    }
    const auto spent = static_cast<double>(work_charged - began);
    if (effort.list_size >= walk_.seen().size()) break;
    goes_on = task.rehearsal != nullptr || step <= kStepsBeforeForecast ||
              spent * std::expm1((doubt - limit) / WalkDoubt::kSteepestFall) < plan.worth;
    if (!goes_on) break;

    growth *= WalkDoubt::kGrowth;
    const auto grown = [growth](std::size_t count, double power = 1) {
      return static_cast<std::size_t>(std::pow(growth, power) * static_cast<double>(count));
    };
    effort.list_size = list_size_ = grown(plan.effort.list_size);
    const bool widens = lists_ == &cells_ && step % kStepsPerWidening == 0;
    goes_on =
        walk_.go_on(edges, task.probe,
                    widens ? seeds(task, grown(plan.scanned, kWideningPower), grown(plan.taken),
                                   results[std::min(effort.list_size, results.size()) - 1].cost())
                           : std::span<const Node>(),
                    effort, admit);
  }
  if (lists_ != nullptr)
    note(task, name_of(plan.seeds), lists_->compared(), "the walk needed no more seeds");
  note(task, "walk", walk_.seen().size(), goes_on ? why : kScanIsCheaper);
  return goes_on;
}

bool Executor::settle_in_shortlist(const Task& task, std::size_t cluster) {
  const StopRule& rule = plan_->rule;
  const std::size_t watched = plan_->taken;
  const auto end = static_cast<float>(shortlist_.length());
  const float apartness =
      rule.apartness(task.snapshot.shortlists->centre_distance(task.probe, cluster), watched);
  // Doubt cannot be down to the limit at a step that is left out, so a rehearsal stops where the
  // search would.
  float ratio = task.rehearsal != nullptr ? 0 : ShortlistDoubt::ratio_for(rule.limit);
  float needed = ratio * ShortlistDoubt(apartness, watched).depth();
  bool settled = false;
  for (const float* step = kShortlistSteps.data();
       !settled && needed <= plan_->lack_tolerated * end; ++step) {
    while (*step < std::min(needed, end)) ++step;
    const float length = std::min(*step, end);
    shortlist_.widen(static_cast<std::size_t>(length));
    const std::size_t depth = watched + shortlist_.turned_down();
    const ShortlistDoubt doubt(apartness, depth, shortlist_.mean_place());
    const float faintness = rule.faintness(shortlist_.last_cost());
    if (admits_ && ratio > 0) ratio = ShortlistDoubt::ratio_for(limit_for(task, depth));
    needed = ratio * doubt.depth();
    settled = shortlist_.best(watched).size() >= watched &&
              (task.rehearsal != nullptr
                   ? task.rehearsal->stops(doubt.at(length, faintness))
                   : faintness * needed <= length * (length == end ? plan_->lack_tolerated : 1));
    if (length == end) break;
  }
  note(task, "shortlist", shortlist_.compared(), settled ? kSettled : "the list was too short");
  return settled;
}

void Executor::rerank_all(const Task& task, std::span<const Candidate> candidates, std::size_t k,
                          const RerankOptions& options) {
  const Reranked outcome = rerank(task.probe, candidates, k, hits_, options);
  if (outcome.read > 0) {
    note(task, "rerank", outcome.read,
         outcome.is_sure ? "the other candidates were too far behind" : "no candidate was left");
  }
}

void Executor::rank(const Task& task) {
  const std::size_t k = task.k;
  if (plan_->walks) {
    if (plan_->stop == Stop::kAtEnd && plan_->effort.list_size != Effort::kUnlimited)
      return rerank_all(task, walk_.results(), k, {});
    const std::size_t wanted = Effort::watched_for(k);
    const double deviations = kLeastDeviations + 0.5 * std::log1p(static_cast<double>(list_size_) /
                                                                  static_cast<double>(wanted));
    rerank_all(task, walk_.results(), wanted,
               {.deviations = deviations, .others = walk_.seen(), .admits = admits_});
    return hits_.resize(std::min(hits_.size(), k));
  }
  const std::span<const Node> best = shortlist_.best(k);
  for (const Node node : best) task.snapshot.slots->prefetch_id(node);
  rank_all(task.probe, best, k, hits_);
  note(task, "rerank", best.size(), "no candidate was left");
}

bool Executor::scan_full_list(const Task& task) {
  const Shortlists& lists = *task.snapshot.shortlists;
  shortlist_.start(lists, *lists.full_list(), task.probe, plan_->taken, admits_);
  shortlist_.widen(shortlist_.length());
  const bool tells = shortlist_.best(task.k).size() <= kMostRankedPerResult * plan_->taken;
  note(task, "full list", shortlist_.compared(),
       tells ? "every vector that could be a result was scored"
             : "its codes could not tell the best apart");
  if (tells) rank(task);
  return tells;
}

void Executor::scan_everything(const Task& task) {
  const Admission& admission = *task.admission;
  const std::size_t k = Effort::watched_for(task.k) + admission.excluded.size();
  const std::span<const Node> all = admission.selection.nodes();
  const std::span<const Node> nodes =
      plan_->screen > 0 ? screen_.pass(task.probe, all, k, plan_->screen) : all;
  scan_.reset(k);
  scan_.show(task.probe, nodes);
  note(task, "scan", all.size(), kScannedAll);
  rerank_all(task, scan_.finish(), k, {.is_thorough = true, .others = nodes});
  std::erase_if(hits_, [&](Hit hit) { return admission.excludes(hit.node); });
  hits_.resize(std::min(hits_.size(), task.k));
}

}  // namespace vecmend
