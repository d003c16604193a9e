#include "repair/repair.h"

#include <algorithm>
#include <cmath>
#include <mutex>

#include "platform/parallel.h"
#include "repair/neighbourhood.h"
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
constexpr std::size_t kExactAtOnce = 8192;
constexpr double kScanBytesPerQuery = 1.5e6;

/// One pass over some of a batch's queries.
class Pass {
 public:
  Pass(const Snapshot& snapshot, const RepairBatch& batch, const RepairPlan& plan,
       const WorkOptions& work)
      : snapshot_(snapshot), batch_(batch), plan_(plan), work_(work) {}

  RepairReport run(std::vector<std::size_t> rows, bool witnesses) {
    rows_ = std::move(rows);
    witnesses_ = witnesses;
    report_ = {};
    Random random(batch_.seed);
    random.keep(rows_, rows_.size());
    hints_.assign(batch_.copies > 0 ? rows_.size() : 0, {});
    if (batch_.exact) {
      repair_exactly();
    } else {
      plan_scans(random);
      parallel_for(rows_.size(), work_, "repairing",
                   [&](std::size_t i) { repair_query(i, nullptr); });
    }
    parallel_for(random.round(batch_.copies * static_cast<double>(rows_.size())), work_,
                 "repairing noisy copies", [&](std::size_t copy) { repair_copy(copy); });
    return report_;
  }

 private:
  /// Under inner product a much-wanted vector may have only unwanted ones as its Euclidean
  /// neighbours. No search meets it, however wide, so no repair would link it. The first few
  /// queries therefore find their neighbours by a scan: as many as cost about what the searches of
  /// the rest do.
  void plan_scans(Random& random) {
    const Space& space = snapshot_.space;
    if (space.metric != Metric::kInnerProduct || plan_.profile == Profile::kPaper) return;
    const std::size_t row_bytes =
        space.codes ? space.codes->codec().layout().stride : space.vectors->row_bytes();
    const auto scan_bytes =
        static_cast<double>(snapshot_.slots->extent() * std::max(row_bytes, kCacheLine));
    scans_ = random.round(std::min(1.0, kScanBytesPerQuery / scan_bytes) *
                          static_cast<double>(rows_.size()));
    if (scans_ > 0) nodes_ = snapshot_.slots->graph_nodes();
  }

  void repair_exactly() {
    const std::vector<Node> nodes = snapshot_.slots->graph_nodes();
    for (std::size_t first = 0; first < rows_.size(); first += kExactAtOnce) {
      const std::size_t count = std::min(kExactAtOnce, rows_.size() - first);
      const auto nearest = exact_neighbours(
          snapshot_.space, nodes, count,
          [&](std::size_t i, std::span<float> out) { batch_.read(rows_[first + i], out); },
          plan_.depth(), work_);
      parallel_for(count, part_of(work_, first, rows_.size()), "repairing",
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
      const std::size_t multiple = plan_.profile == Profile::kPaper ? 15 : batch_.search_width;
      repairer->find_neighbours(std::max<std::size_t>(multiple * plan_.most_targets(), 200));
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
    repairer->find_neighbours(std::max<std::size_t>(3 * plan_.most_targets(), 100), hints_[i]);
    RepairReport part = repairer->repair(witnesses_);
    part.synthetic_queries = 1;
    part.queries = part.hard_queries = part.stalled_queries = 0;
    tally(part);
  }

  void tally(const RepairReport& part) {
    const std::lock_guard lock(mutex_);
    report_ += part;
  }

  const Snapshot& snapshot_;
  const RepairBatch& batch_;
  const RepairPlan& plan_;
  const WorkOptions& work_;
  std::vector<std::size_t> rows_;
  bool witnesses_ = false;
  std::size_t scans_ = 0;
  std::vector<Node> nodes_;
  std::vector<std::vector<Node>> hints_;
  std::mutex mutex_;
  RepairReport report_;
};

std::vector<RepairRound> default_rounds(Profile profile, std::size_t widest) {
  if (profile == Profile::kPaper) return {{100}, {10}};
  std::vector<RepairRound> rounds;
  for (std::size_t count = widest; count >= 4; count /= 4) rounds.push_back({count});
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

RepairReport repair_graph(const Snapshot& snapshot, const RepairBatch& batch,
                          const RepairPlan& plan, const WorkOptions& work) {
  Pass pass(snapshot, batch, plan, work);
  RepairReport report;
  for (const bool witnesses : {false, true}) {
    std::vector<std::size_t> rows;
    for (std::size_t row = 0; row < batch.count; ++row) {
      if ((!batch.witnesses.empty() && batch.witnesses[row]) == witnesses) rows.push_back(row);
    }
    report += pass.run(std::move(rows), witnesses);
  }
  return report;
}

}  // namespace vecmend
