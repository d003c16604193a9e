#include "search/planner.h"

#include <algorithm>
#include <cmath>

#include "storage/precision.h"

namespace vecmend {
namespace {

// A walk scores about this many nodes on its way to the query, and this many for each in its list.
// One that settles ends with a list of about this many for each result, and this many more.
constexpr double kApproachLength = 100;
constexpr double kNodesPerListed = 10;
constexpr double kListedPerResult = 1;
constexpr double kListedBesides = 10;

/// The costs are estimates, so a walk and a scan are held to this many exact scans, and not two.
constexpr double kMostExactScans = 1.4;
/// A shared scan may itself give way to the exact one, which leaves a walk only this many of it.
constexpr double kMostSharedScans = 2;
/// An index this many times larger than when it was calibrated, as during a large add, may be
/// another kind of index.
constexpr std::size_t kMostGrowth = 3;
/// Quantized storage is left at most this share of the misses, since the last few cost the most.
constexpr double kMostShareForRounding = 0.3;
/// With an ef, a query that is stranger than this walks on from its shortlist.
constexpr float kStrangestForEf = 0.4F;
constexpr float kLackToleratedWithEf = 4;
/// Shortlists are no guide to results that lie deeper than this.
constexpr double kDeepestInShortlist = 400;

/// A scan passes over a node whose sketch is this many standard deviations out of the results, and
/// more for a recall above the default. Above this recall it reads every code.
constexpr float kUsualScreen = 2.3F;
constexpr float kStrictScreen = 3.2F;
constexpr double kMostRecallScreened = 0.995;

/// A walk that settles begins with a list of this many, and this many for each result. For each
/// place in that it scans this many bytes of cells. It starts from this many entries for each place
/// and each result.
constexpr double kFirstListed = 4;
constexpr double kFirstListedPerResult = 0.2;
constexpr double kFirstBytesPerListed = 4500;
constexpr double kFirstTakenRatio = 1.7;

/// With an ef, this many bytes of cells are scanned for each place in the list, and more for each
/// place that a result has, since the caller then wants a high recall. That stops at so many.
constexpr double kBytesPerListed = 1800;
constexpr double kMoreBytesPerListed = 1000;
constexpr double kMostBytesPerListed = 7200;
/// Cells know nothing of filters, so with an ef they serve while one node in this many is admitted.
constexpr double kMostStretchForCells = 3;

std::size_t whole(double value) {
  return static_cast<std::size_t>(value);
}

/// Only then were the codes given sketches, or cut short, and one scan of cells is enough.
bool is_near_the_data(const Probe& probe) {
  return probe.has_sketches() || probe.has_rough_codes();
}

double entries_in(double bytes, const Cells& cells) {
  return bytes * kBitBlock / static_cast<double>(cells.coder().block_bytes());
}

}  // namespace

Planner::Planner(const Snapshot& snapshot, const Request& request, std::size_t admitted)
    : snapshot_(snapshot),
      request_(request),
      admitted_(admitted),
      stretch_(static_cast<double>(snapshot.slots->live() + snapshot.slots->hidden()) /
               static_cast<double>(std::max<std::size_t>(admitted, 1))),
      node_cost_(static_cast<double>(Walk::node_cost(snapshot.space))) {
  const Space& space = snapshot.space;
  const bool shared = request.shares_scans;
  const auto count = static_cast<double>(admitted);
  scan_cost_ = count * (shared ? space.shared_scan_cost() : static_cast<double>(space.scan_cost()));
  const double exact_cost = count * (shared ? space.shared_exact_scan_cost()
                                            : static_cast<double>(space.exact_scan_cost()));
  spare_ = std::max(0.0, kMostExactScans * exact_cost - scan_cost_);
  const Calibration* calibration = snapshot.calibration.get();
  if (calibration != nullptr && space.vectors)
    scan_cost_ = std::min(
        scan_cost_ + calibration->scan_reads * static_cast<double>(space.read_cost()) / stretch_,
        std::max(scan_cost_, exact_cost));
  if (shared) spare_ = std::min(spare_, kMostSharedScans * scan_cost_);

  double miss = (1 - request.recall) / snapshot.strictness;
  if (space.quantizer() != nullptr)
    miss -= std::min(kUsualRoundingLoss, kMostShareForRounding * miss);
  request_.recall = 1 - miss;
  if (request.ef || calibration == nullptr ||
      snapshot.slots->live() / kMostGrowth > calibration->index_size)
    return;
  usual_contrast_ = calibration->usual_contrast(request.k);
  usual_centre_distance_ = calibration->usual_centre_distance;
  for (std::size_t i = 0; i < kCurves; ++i) {
    const std::optional<RecallCurve>& curve = calibration->curves[i];
    if (!curve) continue;
    std::optional<DoubtLimits>& limits = limits_[i] = curve->limits_for(request.k, request_.recall);
    if (!limits || !request.guards_first) continue;
    const std::optional<DoubtLimits> first = curve->limits_for(1, request_.recall);
    limits = first ? std::optional(limits->or_stricter(*first)) : std::nullopt;
  }
}

double Planner::walk_length(const Request& request) {
  const auto k = static_cast<double>(request.ef ? request.k : Effort::watched_for(request.k));
  const double listed = request.ef ? std::max(k, static_cast<double>(*request.ef))
                                   : kListedPerResult * k + kListedBesides;
  return kApproachLength + kNodesPerListed * listed;
}

bool Planner::always_scans() const {
  return !request_.ef && stretch_ >= 2 && !snapshot_.shortlists &&
         walk_length(request_) * stretch_ * node_cost_ > std::min(scan_cost_, spare_);
}

Planner::Query Planner::describe(const Probe& probe, bool admits_all) const {
  Query query{probe, admits_all};
  const Calibration* calibration = snapshot_.calibration.get();
  if (calibration == nullptr || (request_.ef && !snapshot_.shortlists)) return query;
  query.background = calibration->spread.background_of(probe);
  query.strangeness = calibration->familiarity.strangeness(probe, query.background);
  return query;
}

bool Planner::has_seeds(Seeds seeds, const Probe& probe) const {
  const Shortlists* lists = probe.anchor() == Anchor::kLog && snapshot_.has_complete_shortlists()
                                ? snapshot_.shortlists.get()
                                : nullptr;
  switch (seeds) {
    case Seeds::kShortlist:
      return lists != nullptr && lists->count() > 0;
    case Seeds::kCells:
      return snapshot_.has_complete_cells() &&
             snapshot_.cells->centres().anchor() == probe.anchor();
    case Seeds::kStarts:
      return !snapshot_.starts.empty();
    case Seeds::kFullList:
      // It takes in every node, at a unit of work each, however few are admitted.
      return lists != nullptr && lists->full_list() != nullptr &&
             request_.recall <= kMostRecallScreened &&
             stretch_ <
                 (request_.shares_scans ? 2 : static_cast<double>(snapshot_.space.scan_cost()));
    default:
      return true;
  }
}

std::optional<Plan> Planner::settling(Seeds seeds, const Probe& probe,
                                      Background background) const {
  if (!has_seeds(seeds, probe)) return std::nullopt;
  const std::size_t watched = Effort::watched_for(request_.k);
  const auto depth = static_cast<double>(watched);
  Plan plan{.seeds = seeds,
            .walks = seeds != Seeds::kShortlist,
            .stop = Stop::kSettled,
            .taken = watched,
            .rule = {.background = background,
                     .usual_contrast = usual_contrast_,
                     .usual_centre_distance = usual_centre_distance_},
            .stretch = stretch_};
  if (!plan.walks)
    return depth * stretch_ <= kDeepestInShortlist ? std::optional(plan) : std::nullopt;

  const bool has_full_list = has_seeds(Seeds::kFullList, probe);
  // A query that its shortlist fails is one that the graph was not repaired for either.
  if (has_full_list && has_seeds(Seeds::kShortlist, probe)) return std::nullopt;
  plan.worth =
      std::min(has_full_list ? static_cast<double>(snapshot_.slots->extent()) : scan_cost_, spare_);
  if (walk_length(request_) * stretch_ * node_cost_ > plan.worth) return std::nullopt;
  const double listed = std::max(kFirstListed + kFirstListedPerResult * depth,
                                 seeds == Seeds::kStarts ? double{Effort::kApproachList} : 0);
  plan.effort = Effort::fixed(whole(listed), watched);
  plan.effort.may_grow = true;
  plan.effort.budget = whole(std::min(2 * plan.worth, spare_) / node_cost_);
  if (seeds == Seeds::kCells) {
    plan.scanned = whole(stretch_ * entries_in(kFirstBytesPerListed * listed, *snapshot_.cells));
    plan.taken = whole(stretch_ * kFirstTakenRatio * (listed + depth));
  }
  return plan;
}

std::optional<Plan> Planner::plan_from(Seeds seeds, const Query& query) const {
  if (seeds == Seeds::kEverything) {
    const bool screens = !request_.ef && request_.recall <= kMostRecallScreened;
    return Plan{.screen = !screens                           ? 0
                          : request_.recall > kDefaultRecall ? kStrictScreen
                                                             : kUsualScreen};
  }
  if (!has_seeds(seeds, query.probe)) return std::nullopt;
  if (request_.ef) return plan_for_ef(seeds, query);
  if (seeds == Seeds::kFullList) return Plan{.seeds = seeds, .taken = candidates_for(request_.k)};

  // Where most vectors are copies, to visit every node is cheaper than to scan them all.
  const Slots& slots = *snapshot_.slots;
  const std::size_t nodes = slots.extent() - std::min(slots.extent(), slots.live_copies());
  if (seeds == Seeds::kStarts && nodes <= kFewestToWalk &&
      static_cast<double>(nodes) * node_cost_ <= scan_cost_)
    return Plan{.seeds = seeds, .walks = true, .effort = Effort::textbook(Effort::kUnlimited)};

  const std::optional<DoubtLimits>& limits = limits_[static_cast<std::size_t>(seeds)];
  const bool has_walked = seeds == Seeds::kStarts && has_seeds(Seeds::kCells, query.probe) &&
                          snapshot_.calibration &&
                          snapshot_.calibration->curves[static_cast<std::size_t>(Seeds::kCells)];
  if (!limits || has_walked) return std::nullopt;
  std::optional<Plan> plan = settling(seeds, query.probe, query.background);
  if (!plan) return plan;
  // A query that its shortlist has failed is no usual one, whatever its signs.
  const bool was_failed = plan->walks && settling(Seeds::kShortlist, query.probe, query.background);
  plan->rule.limit = was_failed ? limits->strange : limits->at(query.strangeness);
  plan->rule.strict_limit = limits->strange;
  return plan;
}

// An ef has one walk. It begins at the best of cells or of a shortlist, where those suit it.
std::optional<Plan> Planner::plan_for_ef(Seeds seeds, const Query& query) const {
  const std::size_t list_size = std::max(request_.k, *request_.ef);
  const auto k = static_cast<double>(request_.k);
  const auto listed = static_cast<double>(std::min(list_size, snapshot_.slots->extent()));
  if (seeds == Seeds::kShortlist) {
    // What the codes leave out, only a walk's rerank makes up for.
    if (!query.admits_all || query.strangeness >= kStrangestForEf || k > kDeepestInShortlist ||
        !snapshot_.space.codes->codec().keeps_every_axis())
      return std::nullopt;
    const auto ratio = static_cast<float>(listed * (1 + 30 / std::max(k, 10.0)) / 12);
    return Plan{.seeds = seeds,
                .stop = Stop::kSettled,
                .taken = Effort::watched_for(request_.k),
                .rule = {.limit = ShortlistDoubt::limit_for(ratio),
                         .strict_limit = ShortlistDoubt::limit_for(ratio)},
                .lack_tolerated = kLackToleratedWithEf};
  }
  if (seeds != Seeds::kStarts) return std::nullopt;

  Plan plan{.seeds = seeds,
            .walks = true,
            .effort = request_.profile == Profile::kPaper ? Effort::textbook(list_size)
                                                          : Effort::fixed(list_size, request_.k)};
  // A walk lengthens as fewer nodes are admitted, and more if those lie far from the query.
  if (request_.is_filtered) {
    if (walk_length(request_) * stretch_ * node_cost_ > spare_) return std::nullopt;
    plan.effort.budget = whole(spare_ / node_cost_);
  } else if (!query.admits_all) {
    plan.effort.budget = admitted_;
  }
  const auto kept = std::max(listed, static_cast<double>(plan.effort.keep));
  if (snapshot_.shortlists && snapshot_.shortlists->count() > 0 &&
      query.probe.anchor() == Anchor::kLog) {
    plan.seeds = Seeds::kShortlist;
    plan.scanned = whole(stretch_ * (9 * listed + 4 * kept));
    plan.taken = whole(kept);
  } else if (has_seeds(Seeds::kCells, query.probe) && is_near_the_data(query.probe) &&
             stretch_ <= kMostStretchForCells) {
    const double bytes =
        listed * std::min(kMostBytesPerListed, kBytesPerListed + kMoreBytesPerListed * listed / k);
    plan.seeds = Seeds::kCells;
    plan.scanned = whole(stretch_ * entries_in(bytes, *snapshot_.cells));
    plan.taken = whole((0.9 * listed + 1.8 * k + 16) * (1 + 0.3 * std::log(2 + bytes / 6000)));
    if (query.admits_all) plan.effort.starts_listed = whole(kept);
  }
  return plan;
}

Plan Planner::for_repair(const Snapshot& snapshot, const Probe& probe, std::size_t list_size,
                         std::size_t depth, bool has_hints) {
  Plan plan{.seeds = Seeds::kStarts, .walks = true, .effort = Effort::wide(list_size)};
  plan.effort.keep = std::max(list_size, depth);
  if (has_hints || !snapshot.has_complete_cells() || !is_near_the_data(probe) ||
      probe.anchor() != Anchor::kData || snapshot.cells->centres().anchor() != Anchor::kData)
    return plan;
  // From cells it needs no longer a list than the depth. It scans one for each so many places in
  // the list that it would have had.
  constexpr std::size_t kListedPerCell = 16;
  const Cells& cells = *snapshot.cells;
  plan.seeds = Seeds::kCells;
  plan.scanned = (1 + list_size / kListedPerCell) * (cells.entries() / cells.count() + 1);
  plan.taken = 2 * depth;
  plan.effort.keep = plan.effort.starts_listed = depth;
  plan.effort.list_size = std::min(list_size, depth);
  return plan;
}

}  // namespace vecmend
