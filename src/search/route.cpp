#include "search/route.h"

#include <algorithm>
#include <cmath>

#include "search/signs.h"

namespace vecmend {
namespace {

// A walk scores about this many nodes on its way to the query, and this many for each in its list.
// A search for a recall has a list of about this many for each result, and this many more.
constexpr double kApproachLength = 100;
constexpr double kNodesPerListed = 10;
constexpr double kListedPerResult = 2;
constexpr double kListedBesides = 40;

/// Repair and calibration reach to about this rank, or this many times k. A filter that pushes the
/// results deeper leaves both behind.
constexpr double kRepairedDepth = 100;
constexpr double kRepairedDepthPerResult = 2.5;
/// A filter that is blind to the query seldom pushes them this many times deeper than its share
/// explains, and this many ranks more.
constexpr double kDepthByChance = 2;
constexpr double kRanksByChance = 8;

/// Grading may always make a walk this many times longer, however small the index is.
constexpr std::size_t kGrowthAlwaysAllowed = 2;

/// A filter or a change may have taken the head off a shortlist. Sifting is cheap beside the walk
/// that follows, so it then goes this many times further. The walk gets this much more patience,
/// which it spends on the listed nodes that it meets again.
constexpr std::size_t kSiftingInDoubt = 4;
constexpr std::size_t kPatienceInDoubt = 64;

/// A walk that is allowed many misses stops so early that its signs say little, and it may not have
/// seen a whole region. So it takes up only this share of any allowance above the default's.
constexpr double kLaxShareWithPatience = 0.6;
constexpr double kLaxShareWhenSettling = 0.25;
/// A shortlist suits a query less as soon as it differs a little from the log's, and sifting more
/// costs little. So it allows itself only this share of the misses.
constexpr double kMissShareWhenSifting = 0.45;

/// A scan passes over a node whose sketch is this many standard deviations out of the results, and
/// more for a recall above the default. Above this recall it reads every code.
constexpr float kUsualScreen = 2.3F;
constexpr float kStrictScreen = 3.2F;
constexpr double kMostRecallScreened = 0.995;
/// Behind a filter, a walk costs about as much as this many nodes for each unit of its patience,
/// counting the walks that are given up.
constexpr double kNodesPerPatience = 4;

/// Patience grows as this power of how many times deeper exclusions have pushed the results. Deeper
/// ones lie in more cells, so it is higher for a walk from those.
constexpr double kPatienceForDepth = 0.6;
constexpr double kPatienceForDepthInCells = 1.15;
/// Cells suit a strange query less than they did the witnesses. From this strangeness, and over
/// this much more, its patience is reckoned less from theirs with cells, and more from theirs
/// without.
constexpr float kTooStrangeForCells = 3;
constexpr float kStrangenessOfHandover = 5;

/// Cells know nothing of filters, so they serve only while one node in this many is admitted.
constexpr double kMostStretchForCells = 3;

double less_lax(double recall, double share) {
  return std::max(recall, kDefaultRecall - share * (kDefaultRecall - recall));
}

/// The effort at which sifting alone finds as much as a walk with this list would.
std::size_t sifting_effort(std::size_t list_size, std::size_t k) {
  constexpr std::size_t kMoreForFewResults = 30;
  list_size = std::min(list_size, PopularNodes::kLongestList);
  return list_size + list_size * kMoreForFewResults / std::max(k, kSignsNearest);
}

void count_walk(SearchMemory& memory) {
  memory.compared += memory.walk.seen().size();
  memory.spent += memory.walk.seen().size();
}

/// How many nodes, admitted or not, lie ahead of the k-th result. There must be one.
double depth_of_results(const Walk& walk, std::size_t k) {
  return static_cast<double>(
      std::lower_bound(walk.nearest().begin(), walk.nearest().end(), walk.results()[k - 1]) -
      walk.nearest().begin());
}

/// What is left once the nearest are excluded is the tail of a longer answer, where most misses
/// lie.
std::size_t for_depth(std::size_t effort, const Admission& admission, const Walk& walk,
                      std::size_t k, double power) {
  if (admission.excluded.size() == 0) return effort;
  const double deeper = std::max(1.0, depth_of_results(walk, k) / static_cast<double>(k));
  return static_cast<std::size_t>(static_cast<double>(effort) * std::pow(deeper, power));
}

const Familiarity& familiarity_of(const Snapshot& snapshot, const Probe& probe) {
  return snapshot.recall_tables[static_cast<std::size_t>(probe.anchor())].familiarity;
}

double repaired_depth(std::size_t k) {
  return std::max(kRepairedDepth, kRepairedDepthPerResult * static_cast<double>(k));
}

/// A walk is not worth finishing once its filter is seen to hide far more of the nearest than its
/// share.
auto lost_behind_filter(const Admission& admission, const Walk& walk, std::size_t k) {
  return [&walk, k, filtered = !admission.admits_all(),
          deepest = static_cast<std::size_t>(repaired_depth(k))] {
    return filtered && walk.nearest().size() > deepest &&
           walk.has_passed(walk.nearest()[deepest]) &&
           (walk.results().size() < k ||
            walk.nearest()[deepest].as_expanded() < walk.results()[k - 1]);
  };
}

}  // namespace

Router::Router(const Snapshot& snapshot, Profile profile, const SearchOptions& options,
               bool shares_scans)
    : snapshot_(snapshot),
      profile_(profile),
      options_(options),
      recall_(1 - (1 - options.recall.value_or(kDefaultRecall)) / snapshot.strictness),
      budgets_(snapshot.space, shares_scans) {}

double Router::walk_length() const {
  const auto k = static_cast<double>(options_.k);
  const double listed = options_.ef ? std::max(k, static_cast<double>(*options_.ef))
                                    : kListedPerResult * k + kListedBesides;
  return kApproachLength + kNodesPerListed * listed;
}

/// A predicate that has not been asked about every id is taken to admit half.
std::size_t Router::admitted(const Selection& selection) const {
  return selection.count().value_or(snapshot_.slots->live() / 2);
}

double Router::nodes_per_admitted(const Selection& selection) const {
  const std::size_t nodes = snapshot_.slots->live() + snapshot_.slots->hidden();
  return static_cast<double>(nodes) /
         static_cast<double>(std::max<std::size_t>(admitted(selection), 1));
}

double Router::stretch_for(const Admission& admission) const {
  return admission.admits_all() ? 1 : nodes_per_admitted(admission.selection);
}

template <class WalkWith>
bool Router::with_admission(const Admission& admission, WalkWith walk) const {
  if (admission.admits_all()) return walk(AdmitAll());
  return walk(admission);
}

bool Router::scan_beats_walk(const Selection& selection, std::size_t patience) const {
  const double stretch = nodes_per_admitted(selection);
  const double expected =
      (kApproachLength + kNodesPerPatience * static_cast<double>(patience)) * stretch;
  return stretch >= 2 && expected > static_cast<double>(budgets_.settling(admitted(selection)));
}

bool Router::always_scans(const Selection& selection) const {
  return !options_.ef && scan_beats_walk(selection, 0);
}

bool Router::walk(Probe& probe, const Admission& admission, SearchMemory& memory) const {
  if (snapshot_.starts.empty()) return false;
  memory.spent = 0;
  if (options_.ef) return walk_with_ef(probe, admission, memory);
  if (cells_suit(probe, admission) && start_cells(probe, admission, memory))
    return walk_from_cells(probe, admission, memory) ||
           walk_until_settled(probe, admission, memory);
  const std::size_t patience = trusted_patience(probe);
  // A walk that settles would be longer still.
  if (scan_beats_walk(admission.selection, patience))
    return walk_everywhere(probe, admission, memory);
  return (patience > 0 && walk_patiently(probe, admission, patience, memory)) ||
         walk_everywhere(probe, admission, memory) || walk_until_settled(probe, admission, memory);
}

bool Router::walk_further(Probe& probe, const Admission& admission, SearchMemory& memory) const {
  // Behind a filter, that budget may have ruled out any walk.
  if (options_.ef || snapshot_.starts.empty() || !admission.admits_all())
    return walk(probe, admission, memory);
  memory.spent = 0;
  return walk_until_settled(probe, admission, memory);
}

bool Router::walk_with_ef(Probe& probe, const Admission& admission, SearchMemory& memory) const {
  const std::size_t list_size = std::max(options_.k, *options_.ef);
  Effort effort = profile_ == Profile::kPaper ? Effort::textbook(list_size)
                                              : Effort::fixed(list_size, options_.k);
  // A walk lengthens as fewer nodes are admitted, and more if those lie far from the query.
  if (options_.filter.ids() || options_.filter.predicate()) {
    effort.budget = budgets_.walk(admitted(admission.selection));
    if (walk_length() * nodes_per_admitted(admission.selection) >
        static_cast<double>(effort.budget))
      return false;
  } else if (!admission.admits_all()) {
    effort.budget = admitted(admission.selection);
  }
  const std::size_t listed = std::max(list_size, effort.keep);
  std::span<const Node> starts;
  if (snapshot_.cells && snapshot_.cell_table.favours_cells(options_.k, kDefaultRecall) &&
      start_cells(probe, admission, memory)) {
    starts = memory.cells.starts(list_size, options_.k);
    if (admission.admits_all()) effort.starts_listed = listed;
    memory.compared += memory.cells.compared();
  } else {
    Sifting& sifting = memory.sifting;
    // What the codes leave out, only a walk's rerank makes up for.
    const bool may_answer = admission.admits_all() && snapshot_.sifts_for(probe) &&
                            snapshot_.shortlists_are_current &&
                            snapshot_.space.codes->codec().keeps_every_axis() && is_familiar(probe);
    sifting.start(snapshot_, probe, may_answer ? sifting_effort(list_size, options_.k) : list_size,
                  memory.cluster);
    if (may_answer && sifting.answer(familiarity_of(snapshot_, probe), probe, options_.k, false, 1,
                                     memory.hits)) {
      memory.compared += sifting.compared();
      return true;
    }
    starts = sifting.starts(listed, stretch_for(admission));
    memory.compared += sifting.compared();
  }
  const bool finished = with_admission(admission, [&](auto admit) {
    return memory.walk.run(*snapshot_.graph, probe, starts, effort, admit);
  });
  count_walk(memory);
  if (!finished) return false;
  memory.compared += rerank(probe, memory.walk.results(), options_.k, memory.hits);
  return true;
}

/// Looking it up would be a noticeable part of a short search, so that is done once for a batch.
std::optional<std::size_t> Router::patience_for(Anchor anchor) const {
  const auto number = static_cast<std::size_t>(anchor);
  std::size_t patience = patiences_[number].load(std::memory_order_relaxed);
  if (patience == 0) {
    const auto look_up = [&](double recall) {
      return snapshot_.recall_tables[number].patience_for(options_.k, recall,
                                                          snapshot_.slots->live());
    };
    patience = look_up(less_lax(recall_, kLaxShareWithPatience)).value_or(Effort::kUnlimited);
    if (snapshot_.shortlists && anchor == Anchor::kLog && patience != Effort::kUnlimited)
      patience = look_up(1 - kMissShareWhenSifting * (1 - recall_)).value_or(2 * patience);
    patiences_[number].store(patience, std::memory_order_relaxed);
  }
  return patience == Effort::kUnlimited ? std::nullopt : std::optional(patience);
}

/// The nearest few may be far easier to find than those behind them, as when they share a cluster.
std::optional<std::size_t> Router::patience_for_depth(Anchor anchor, const Walk& walk) const {
  const auto depth = static_cast<std::size_t>(depth_of_results(walk, options_.k));
  return snapshot_.recall_tables[static_cast<std::size_t>(anchor)].patience_for(
      std::clamp(depth, options_.k, RecallTable::kSizes.back()),
      less_lax(recall_, kLaxShareWithPatience), snapshot_.slots->live());
}

bool Router::hides_neighbourhood(const Admission& admission, const Walk& walk) const {
  if (walk.results().data() == walk.nearest().data()) return false;
  if (walk.results().size() < options_.k) return true;
  const double depth = depth_of_results(walk, options_.k);
  const double expected = static_cast<double>(options_.k) * nodes_per_admitted(admission.selection);
  return depth >
         std::min(repaired_depth(options_.k), kDepthByChance * expected + kRanksByChance +
                                                  static_cast<double>(admission.excluded.size()));
}

bool Router::is_familiar(const Probe& probe) const {
  const Familiarity& familiarity = familiarity_of(snapshot_, probe);
  return familiarity.is_known() &&
         familiarity.strangeness(kOffsetSign, offset_sign(probe)) < kAlien;
}

std::size_t Router::trusted_patience(const Probe& probe) const {
  return is_familiar(probe) ? patience_for(probe.anchor()).value_or(0) : 0;
}

std::size_t Router::choose_cell_effort() const {
  const CellTable& table = snapshot_.cell_table;
  if (!snapshot_.cells || options_.ef || !table.favours_cells(options_.k, recall_)) return 0;
  return table.efforts
      .patience_for(options_.k, less_lax(recall_, kLaxShareWithPatience), snapshot_.slots->live())
      .value_or(0);
}

bool Router::start_cells(const Probe& probe, const Admission& admission,
                         SearchMemory& memory) const {
  if (!snapshot_.has_complete_cells()) return false;
  const double stretch = stretch_for(admission);
  return stretch <= kMostStretchForCells && memory.cells.start(snapshot_, probe, stretch);
}

bool Router::regrade(const Probe& probe, const Admission& admission, const Walk& walk,
                     bool from_cells, Effort& effort) const {
  if (hides_neighbourhood(admission, walk)) return false;
  const Grade grade(snapshot_, familiarity_of(snapshot_, probe), probe.anchor(),
                    read_signs(*snapshot_.graph, probe, walk, false), false);
  if (!(grade.strangeness() < kAlien)) return false;
  std::size_t patience = trusted_patience(probe);
  if (from_cells) {
    const float share = std::clamp(
        (grade.strangeness() - kTooStrangeForCells) / kStrangenessOfHandover, 0.0F, 1.0F);
    if (patience == 0 && share > 0) return false;
    const std::size_t more = patience - std::min(patience, effort.patience);
    patience = effort.patience + static_cast<std::size_t>(share * static_cast<float>(more));
  } else if (admission.excluded.size() > 0) {
    const std::optional<std::size_t> deep = patience_for_depth(probe.anchor(), walk);
    if (!deep) return false;
    patience = std::max(patience, *deep);
  }
  effort.patience =
      for_depth(std::max(effort.patience, grade.patience_for(patience)), admission, walk,
                options_.k, from_cells ? kPatienceForDepthInCells : kPatienceForDepth);
  // A walk that is graded far up may come to cost more than a scan.
  effort.budget = std::min(effort.budget, std::max(budgets_.walk(admitted(admission.selection)),
                                                   kGrowthAlwaysAllowed * walk.seen().size()));
  return true;
}

// Results that many exclusions have pushed deep are better found by a plain walk.
bool Router::cells_suit(const Probe& probe, const Admission& admission) const {
  const std::size_t k = options_.k;
  return cell_effort_ > 0 && is_familiar(probe) && admission.excluded.size() <= k &&
         static_cast<double>(k) * stretch_for(admission) <= repaired_depth(k) &&
         !scan_beats_walk(admission.selection, CellSearch::effort_for(cell_effort_, k).patience);
}

bool Router::walk_from_cells(Probe& probe, const Admission& admission, SearchMemory& memory) const {
  const std::size_t k = options_.k;
  Walk& walk = memory.walk;
  Effort first = CellSearch::effort_for(cell_effort_, k);
  if (!admission.admits_all()) first.budget = budgets_.walk(admitted(admission.selection));
  const auto raise = [&](Effort& effort) { return regrade(probe, admission, walk, true, effort); };
  const bool familiar = with_admission(admission, [&](auto admit) {
    return memory.cells.run(*snapshot_.graph, probe, walk, k, first, admit, raise,
                            lost_behind_filter(admission, walk, k));
  });
  memory.compared += memory.cells.compared();
  count_walk(memory);
  return familiar && accept_walk(probe, admission, memory);
}

bool Router::answer_by_sifting(Probe& probe, const Admission& admission,
                               SearchMemory& memory) const {
  const std::size_t k = options_.k;
  Sifting& sifting = memory.sifting;
  const bool is_sure =
      sifting.answer(familiarity_of(snapshot_, probe), probe, k, false, recall_, memory.hits);
  if (!is_sure && (memory.hits.empty() || !FullSift::suits(snapshot_, k))) return false;
  if (!admission.admits_all() && !sifting.leave_out(admission, probe, k, memory.hits)) return false;
  if (is_sure) return true;
  if (memory.put_off == nullptr) return sifting.answer_in_full(probe, &admission, k, memory.hits);
  sifting.hand_over(*memory.put_off);
  return true;
}

bool Router::walk_patiently(Probe& probe, const Admission& admission, std::size_t patience,
                            SearchMemory& memory) const {
  const std::size_t k = options_.k;
  Effort effort = patient_effort(patience, k);
  const bool filtered = !admission.admits_all();
  const double stretch = stretch_for(admission);
  // With no filter, calibration has shown that the walk is worth its cost.
  if (filtered) effort.budget = budgets_.walk(admitted(admission.selection));
  if (static_cast<double>(k) * stretch > repaired_depth(k) ||
      static_cast<double>(patience) * stretch > static_cast<double>(effort.budget))
    return false;

  Sifting& sifting = memory.sifting;
  const bool as_calibrated = admission.selection.admits_all() && snapshot_.shortlists_are_current;
  sifting.start(snapshot_, probe, as_calibrated ? patience : kSiftingInDoubt * patience,
                memory.cluster);
  if (as_calibrated && answer_by_sifting(probe, admission, memory)) {
    memory.compared += sifting.compared();
    return true;
  }
  if ((filtered || !as_calibrated) && snapshot_.sifts_for(probe))
    effort.patience += kPatienceInDoubt;
  const std::span<const Node> starts =
      sifting.starts(effort.keep + std::min(admission.excluded.size(), kFewKeys), stretch);
  effort.patience += sifting.more_patience();
  memory.compared += sifting.compared();

  Walk& walk = memory.walk;
  const Graph& graph = *snapshot_.graph;
  const auto is_lost = lost_behind_filter(admission, walk, k);
  const bool familiar = with_admission(admission, [&](auto admit) {
    return walk.run(graph, probe, starts, effort, admit, is_lost) &&
           regrade(probe, admission, walk, false, effort) &&
           walk.go_on(graph, probe, effort, admit, is_lost);
  });
  count_walk(memory);
  return familiar && accept_walk(probe, admission, memory);
}

/// A walk may be lost behind its filter only after it has been graded, and it then ends early.
bool Router::accept_walk(Probe& probe, const Admission& admission, SearchMemory& memory) const {
  if (hides_neighbourhood(admission, memory.walk)) return false;
  memory.compared += rerank(probe, memory.walk.results(), options_.k, memory.hits);
  return true;
}

void Router::rerank_walk(Probe& probe, const Admission& admission, SearchMemory& memory) const {
  memory.compared += rerank_thoroughly(probe, memory.walk.results(), memory.walk.seen(),
                                       std::cref(admission), options_.k, memory.hits);
}

/// Where most vectors are copies, to visit every node of the graph is cheaper than to scan them
/// all.
bool Router::walk_everywhere(Probe& probe, const Admission& admission, SearchMemory& memory) const {
  const Slots& slots = *snapshot_.slots;
  const std::size_t nodes = slots.extent() - std::min(slots.extent(), slots.live_copies());
  if (nodes > kFewestToWalk || nodes > budgets_.settling(admitted(admission.selection)))
    return false;
  with_admission(admission, [&](auto admit) {
    return memory.walk.run(*snapshot_.graph, probe, snapshot_.starts,
                           Effort::textbook(Effort::kUnlimited), admit);
  });
  count_walk(memory);
  rerank_walk(probe, admission, memory);
  return true;
}

bool Router::walk_until_settled(Probe& probe, const Admission& admission,
                                SearchMemory& memory) const {
  const std::size_t k = options_.k;
  const std::optional<SettlingRule> rule = snapshot_.settling_table.rule_for(
      k, less_lax(recall_, kLaxShareWhenSettling), snapshot_.slots->live());
  Effort effort = Effort::watching(SettlingTable::watched_for(k));
  effort.budget = budgets_.settling(admitted(admission.selection));
  effort.budget -= std::min(effort.budget, memory.spent);
  if (!rule || !budgets_.is_worth_settling(
                   static_cast<double>(effort.watched) * nodes_per_admitted(admission.selection),
                   effort.budget))
    return false;

  bool settled = false;
  const auto stops = [&](const SettlingReading& reading) {
    settled = rule->is_met(reading);
    // If only a length that is beyond the budget is wanting, the scan may as well start now.
    return settled ||
           (reading.late_share <= rule->late_share && rule->remote_length > effort.budget);
  };
  with_admission(admission, [&](auto admit) {
    memory.settling.run(memory.walk, snapshot_, *snapshot_.graph, probe, effort, k, admit, stops);
    return true;
  });
  memory.compared += memory.settling.sampled();
  count_walk(memory);
  if (settled) rerank_walk(probe, admission, memory);
  return settled;
}

void Router::scan(Probe& probe, const Admission& admission, SearchMemory& memory) const {
  const std::size_t k = options_.k + admission.excluded.size();
  const std::span<const Node> all = admission.selection.nodes();
  const std::span<const Node> nodes =
      recall_ > kMostRecallScreened || options_.ef
          ? all
          : memory.screen.pass(probe, all, k,
                               recall_ > kDefaultRecall ? kStrictScreen : kUsualScreen);
  memory.scan.reset(k);
  memory.scan.show(probe, nodes);
  memory.compared += all.size() + rerank_thoroughly(probe, memory.scan.finish(), nodes, AdmitAll(),
                                                    k, memory.hits);
  std::erase_if(memory.hits, [&](Hit hit) { return admission.excludes(hit.node); });
  memory.hits.resize(std::min(memory.hits.size(), options_.k));
}

}  // namespace vecmend
