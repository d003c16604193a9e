#include "repair/repair.h"

#include <algorithm>
#include <cmath>
#include <mutex>

#include "platform/parallel.h"
#include "repair/neighbourhood.h"
#include "state/state.h"
#include "storage/arithmetic.h"
#include "support/lease.h"
#include "support/random.h"
#include "support/text.h"
#include "vecmend/error.h"

namespace vecmend {
namespace {

constexpr std::size_t kMaxRounds = 16;
constexpr std::size_t kMaxPerturbations = 1000;
constexpr std::size_t kMaxHardnessLimit = 4000;
/// A noisy copy's search starts from this many of the neighbours of its original.
constexpr std::size_t kHints = 16;
/// The exact neighbours of this many queries are held at a time.
constexpr std::size_t kExactAtOnce = 8192;
/// A scan of this many bytes costs about as much as a query's wide search.
constexpr double kScanBytesPerQuery = 1.5e6;
/// The paper seeks a query's neighbours with a list this many times their number.
constexpr std::size_t kPaperSearchWidth = 15;
/// A query that lies among the data has its neighbours in one region, so its list need be no longer
/// than this, or than this many times their number.
constexpr std::size_t kSearchAmongData = 1000;
constexpr std::size_t kWidthAmongData = 3;
/// A shorter list than this often ends in the wrong region altogether.
constexpr std::size_t kShortestSearch = 200;
/// A noisy copy's search starts among its neighbours, so a narrow one will do.
constexpr std::size_t kCopySearchWidth = 3;
constexpr std::size_t kShortestCopySearch = 100;
/// Each round of the tuned profile connects this many times fewer than the last, down to this many.
constexpr std::size_t kRoundRatio = 4;

/// One pass over some of a batch's queries.
class Pass {
 public:
  Pass(Slice& slice, const Snapshot& snapshot, const RepairBatch& batch, const RepairPlan& plan,
       RepairReport& report)
      : slice_(slice), snapshot_(snapshot), batch_(batch), plan_(plan), report_(report) {}

  Job run(bool witnesses) {
    witnesses_ = witnesses;
    rows_.clear();
    for (std::size_t row = 0; row < batch_.count; ++row) {
      if ((!batch_.witnesses.empty() && batch_.witnesses[row]) == witnesses) rows_.push_back(row);
    }
    Random random(batch_.seed);
    random.keep(rows_, rows_.size());
    hints_.assign(batch_.copies > 0 ? rows_.size() : 0, {});
    if (batch_.exact) {
      repair_exactly(slice_.work());
    } else if (!batch_.copies_only) {
      scans_ = count_scans(random);
      if (scans_ > 0 && nodes_.empty()) {
        co_await select_slots(slice_, snapshot_, nodes_,
                              [this](Node node) { return snapshot_.slots->in_graph(node); });
      }
      co_await slice_.for_each(rows_.size(), "repairing",
                               [this](std::size_t i) { repair_query(i, nullptr); });
    }
    const std::size_t copies = random.round(batch_.copies * static_cast<double>(rows_.size()));
    co_await slice_.for_each(copies, "repairing noisy copies",
                             [this](std::size_t copy) { repair_copy(copy); });
  }

 private:
  /// Under inner product a much-wanted vector may have only unwanted ones as its Euclidean
  /// neighbours. No search meets it, however wide, so no repair would link it. The first few
  /// queries therefore find their neighbours by a scan: as many as cost about what the searches of
  /// the rest do.
  std::size_t count_scans(Random& random) const {
    const Space& space = snapshot_.space;
    if (space.metric != Metric::kInnerProduct || plan_.profile == Profile::kPaper) return 0;
    const std::size_t row_bytes =
        space.codes ? space.codes->codec().layout().stride : space.vectors->row_bytes();
    const auto scan_bytes =
        static_cast<double>(snapshot_.slots->extent() * std::max(row_bytes, kCacheLine));
    return random.round(std::min(1.0, kScanBytesPerQuery / scan_bytes) *
                        static_cast<double>(rows_.size()));
  }

  [[nodiscard]] std::size_t search_size(bool foreign) const {
    const std::size_t targets = plan_.most_targets();
    if (plan_.profile == Profile::kPaper)
      return std::max(kPaperSearchWidth * targets, kShortestSearch);
    const std::size_t wide = batch_.search_width * targets;
    const std::size_t enough = std::max(kSearchAmongData, kWidthAmongData * targets);
    return std::max(foreign ? wide : std::min(wide, enough), kShortestSearch);
  }

  void repair_exactly(const WorkOptions& work) {
    const std::vector<Node> nodes = snapshot_.slots->graph_nodes();
    for (std::size_t first = 0; first < rows_.size(); first += kExactAtOnce) {
      const std::size_t count = std::min(kExactAtOnce, rows_.size() - first);
      const auto nearest = exact_neighbours(
          snapshot_.space, nodes, count,
          [&](std::size_t i, std::span<float> out) { batch_.read(rows_[first + i], out); },
          plan_.depth(), work);
      parallel_for(count, part_of(work, first, rows_.size()), "repairing",
                   [&](std::size_t i) { repair_query(first + i, &nearest[i]); });
    }
  }

  void repair_query(std::size_t i, const std::vector<Node>* neighbours) {
    std::vector<float> query(snapshot_.space.dim);
    batch_.read(rows_[i], query);
    const Lease<Repairer> repairer;
    repairer->aim(snapshot_, plan_, query);
    if (neighbours != nullptr) {
      repairer->set_neighbours(*neighbours);
    } else if (i < scans_) {
      repairer->scan_for_neighbours(nodes_);
    } else {
      repairer->find_neighbours(search_size(repairer->is_foreign()));
    }
    if (!hints_.empty()) {
      const std::span<const Node> found = repairer->neighbours();
      hints_[i].assign(found.data(), found.data() + std::min(kHints, found.size()));
    }
    tally(repairer->repair(witnesses_));
  }

  void repair_copy(std::size_t copy) {
    const std::size_t i = copy % rows_.size();
    std::vector<float> query(snapshot_.space.dim);
    batch_.read(rows_[i], query);
    const std::size_t dim = query.size();
    const double squared_scale =
        snapshot_.space.metric == Metric::kL2
            ? 1
            : -exact_cost(Metric::kInnerProduct, query.data(), query.data(), dim);
    const double deviation = std::sqrt(batch_.noise * squared_scale / static_cast<double>(dim));
    Random random(batch_.seed + 1 + 2 * copy + (witnesses_ ? 1 : 0));
    for (float& value : query) value = saturate(value + deviation * random.normal());
    if (snapshot_.space.metric == Metric::kCosine) normalise(query);

    const Lease<Repairer> repairer;
    repairer->aim(snapshot_, plan_, query);
    repairer->find_neighbours(
        std::max(kCopySearchWidth * plan_.most_targets(), kShortestCopySearch), hints_[i]);
    RepairReport part = repairer->repair(witnesses_);
    part.synthetic_queries = 1;
    part.queries = part.hard_queries = part.stalled_queries = 0;
    tally(part);
  }

  void tally(const RepairReport& part) {
    const std::lock_guard lock(mutex_);
    report_ += part;
  }

  Slice& slice_;
  const Snapshot& snapshot_;
  const RepairBatch& batch_;
  const RepairPlan& plan_;
  RepairReport& report_;
  std::vector<std::size_t> rows_;
  bool witnesses_ = false;
  std::size_t scans_ = 0;
  std::vector<Node> nodes_;
  std::vector<std::vector<Node>> hints_;
  std::mutex mutex_;
};

std::vector<RepairRound> default_rounds(Profile profile, std::size_t widest) {
  if (profile == Profile::kPaper) return {{100}, {10}};
  std::vector<RepairRound> rounds;
  for (std::size_t count = widest; count >= kRoundRatio; count /= kRoundRatio)
    rounds.push_back({count});
  return rounds;
}

}  // namespace

RepairPlan plan_repair(const RepairOptions& options, Profile profile, std::size_t widest) {
  if (options.rounds.size() > kMaxRounds) {
    throw InvalidArgument(
        text("a repair has at most ", kMaxRounds, " rounds, not ", options.rounds.size()));
  }
  if (options.passes == 0) throw InvalidArgument("passes must be at least 1");
  if (options.augment && !(*options.augment >= 0 && *options.augment <= 10000)) {
    throw InvalidArgument(text("augment must be from 0 to 10000, not ", *options.augment));
  }
  if (options.perturbations > kMaxPerturbations) {
    throw InvalidArgument(
        text("perturbations must be at most ", kMaxPerturbations, ", not ", options.perturbations));
  }
  RepairPlan plan{.rounds = options.rounds,
                  .profile = profile,
                  .fix_reachability = options.fix_reachability,
                  .perturbations = options.perturbations};
  if (plan.rounds.empty()) plan.rounds = default_rounds(profile, widest);
  for (RepairRound& round : plan.rounds) {
    if (round.hardness_limit == 0) round.hardness_limit = round.neighbour_count;
    if (round.neighbour_count == 0 || round.neighbour_count > kMaxNeighbourCount) {
      throw InvalidArgument(text("a round's neighbour count must be from 1 to ", kMaxNeighbourCount,
                                 ", not ", round.neighbour_count));
    }
    if (round.hardness_limit < round.neighbour_count || round.hardness_limit > kMaxHardnessLimit) {
      throw InvalidArgument(text("a round's hardness limit must be from its neighbour count to ",
                                 kMaxHardnessLimit, ", not ", round.hardness_limit));
    }
  }
  return plan;
}

Job repair_graph(Slice& slice, const Snapshot& snapshot, const RepairBatch& batch,
                 const RepairPlan& plan, RepairReport& report) {
  Pass pass(slice, snapshot, batch, plan, report);
  co_await pass.run(false);
  co_await pass.run(true);
}

RepairReport repair_graph(const Snapshot& snapshot, const RepairBatch& batch,
                          const RepairPlan& plan, const WorkOptions& work) {
  RepairReport report;
  run_whole(work, [&](Slice& slice) { return repair_graph(slice, snapshot, batch, plan, report); });
  return report;
}

}  // namespace vecmend
