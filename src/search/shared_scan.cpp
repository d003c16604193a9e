#include "search/shared_scan.h"

#include <algorithm>
#include <atomic>
#include <mutex>
#include <vector>

#include "graph/effort.h"
#include "platform/parallel.h"
#include "scan/tile_scan.h"
#include "storage/arithmetic.h"
#include "storage/brute_force.h"
#include "support/lease.h"

namespace vecmend {
namespace {

constexpr std::size_t kFewestToShare = 12;
/// With no more rows than this, a product beats preparing the queries for the codes.
constexpr std::size_t kMostRowsToMultiply = 700;
/// A product keeps a heap for each query, which is slow for a longer answer than this.
constexpr std::size_t kMostResultsToMultiply = 3000;
/// The product rounds in another way than a pair does, so it finds this many more, to be put in
/// order.
constexpr std::size_t kSpareInProduct = 2;

/// Each task lays the codes out in tiles for itself, which costs as much as scoring them for a
/// dozen queries. So it takes many, but no more than keep it short and its lists small.
constexpr std::size_t kMostQueriesTiled = 256;
constexpr double kMostWorkTiled = 4e8;
constexpr std::size_t kMostResultsTiled = std::size_t{1} << 18;
constexpr double kMostInMargin = 4096;
/// A product for even one query reads every vector, so it is no way out for more than this on disk.
constexpr std::size_t kMostBytesFromDisk = std::size_t{1} << 30;

bool may_give_way(const Batch& batch, std::size_t nodes) {
  const Space& space = batch.snapshot().space;
  return can_multiply(batch) &&
         (!space.disk || nodes * space.vectors->row_bytes() <= kMostBytesFromDisk);
}

std::size_t queries_per_tiling(const Batch& batch, std::size_t queries, std::size_t nodes,
                               std::size_t threads) {
  const double work = batch.snapshot().space.shared_scan_cost() * static_cast<double>(nodes + 1);
  const std::size_t most = std::clamp(std::min(static_cast<std::size_t>(kMostWorkTiled / work),
                                               kMostResultsTiled / batch.options().k),
                                      kFewestToShare, kMostQueriesTiled);
  const std::size_t tasks = round_up((queries + most - 1) / most, threads);
  return round_up((queries + tasks - 1) / tasks, kTileQueries);
}

/// Answers some rows by one scan of the codes. An object is the working memory of one thread.
class Tiling {
 public:
  /// Returns how many vectors it compared the queries with. It leaves out any query for which the
  /// codes are so noisy that the product is quicker.
  std::size_t answer(const Batch& batch, std::span<const std::size_t> rows,
                     const Selection& selection) {
    const std::span<const Node> nodes = selection.nodes();
    std::vector<Scan> scans = start(batch, rows, nodes);
    if (scans.empty()) return 0;
    scan_in_tiles(std::span(probes_).first(scans.size()), nodes, scans);
    std::size_t compared = scans.size() * nodes.size();
    for (std::size_t i = 0; i < scans.size(); ++i) {
      const std::size_t k = wanted(batch, taken_[i]);
      const std::span<const Candidate> best = scans[i].finish();
      const bool gives_way = may_give_way(batch, nodes.size()) && best.size() < nodes.size();
      const Reranked outcome = rerank(probes_[i], best, k, hits_,
                                      {.is_thorough = true,
                                       .may_give_up = gives_way,
                                       .others = gives_way ? std::span<const Node>() : nodes});
      if (gives_way && !outcome.is_sure) {
        left_out_.push_back(taken_[i]);
        continue;
      }
      compared += outcome.read;
      excluded_.assign(batch.excluded_from(taken_[i]));
      const Admission admission{*batch.snapshot().slots, selection, excluded_};
      std::erase_if(hits_, [&](Hit hit) { return admission.excludes(hit.node); });
      batch.write(taken_[i], hits_);
    }
    return compared;
  }

  [[nodiscard]] std::span<const std::size_t> left_out() const { return left_out_; }

 private:
  static std::size_t wanted(const Batch& batch, std::size_t row) {
    return Effort::watched_for(batch.options().k) + batch.excluded_from(row).size();
  }

  /// Returns a scan for each query that it takes.
  std::vector<Scan> start(const Batch& batch, std::span<const std::size_t> rows,
                          std::span<const Node> nodes) {
    const Space& space = batch.snapshot().space;
    const double most_reads = (space.shared_exact_scan_cost() - space.shared_scan_cost()) *
                              static_cast<double>(nodes.size()) /
                              static_cast<double>(space.read_cost());
    const bool gives_way = may_give_way(batch, nodes.size());
    // A rerank that is given up is wasted, so it may cost only half of what it could save.
    const auto most_in_margin = static_cast<std::size_t>(
        gives_way ? std::clamp(most_reads / 2, 0.0, kMostInMargin) : kMostInMargin);
    probes_.resize(std::max(probes_.size(), rows.size()));
    taken_.clear();
    left_out_.clear();
    std::vector<Scan> scans;
    std::vector<float> query(space.dim);
    for (const std::size_t row : rows) {
      Probe& probe = probes_[taken_.size()];
      batch.read(row, query);
      probe.aim(space, query);
      const RerankForecast forecast = forecast_rerank(probe, nodes, wanted(batch, row));
      if (gives_way && forecast.reads > most_reads) {
        left_out_.push_back(row);
      } else {
        taken_.push_back(row);
        scans.emplace_back().reset(wanted(batch, row), forecast.reach, most_in_margin);
      }
    }
    return scans;
  }

  std::vector<Probe> probes_;
  std::vector<std::size_t> taken_;
  std::vector<std::size_t> left_out_;
  ExcludedIds excluded_;
  std::vector<Hit> hits_;
};

}  // namespace

bool can_multiply(const Batch& batch) {
  return batch.rows() >= kFewestToShare && batch.snapshot().space.vectors &&
         batch.options().exclude.offsets.empty() && batch.options().k <= kMostResultsToMultiply;
}

bool can_share_scans(const Batch& batch) {
  return batch.snapshot().space.codes ? batch.rows() >= kFewestToShare : can_multiply(batch);
}

std::size_t answer_by_product(const Batch& batch, std::span<const std::size_t> rows,
                              const Selection& selection, const WorkOptions& work) {
  const Space& space = batch.snapshot().space;
  const std::span<const Node> nodes = selection.nodes();
  const auto read_query = [&](std::size_t i, std::span<float> out) { batch.read(rows[i], out); };
  const auto read_node = [&](std::size_t i, std::span<float> out) {
    space.read(nodes[i], out.data());
  };
  auto nearest = brute_force(space.metric, space.dim, rows.size(), read_query, nodes.size(),
                             read_node, batch.options().k + kSpareInProduct, work, "searching");
  charge(static_cast<WorkUnits>(space.shared_exact_scan_cost() *
                                static_cast<double>(rows.size() * nodes.size())));
  std::vector<float> query(space.dim);
  std::vector<float> widened(space.dim);
  std::vector<Hit> hits;
  for (std::size_t i = 0; i < rows.size(); ++i) {
    batch.read(rows[i], query);
    for (RankedRow& found : nearest[i]) {
      const Node node = nodes[found.row];
      const float* vector = space.vectors->row(node, widened.data());
      found = {exact_cost(space.metric, query.data(), vector, space.dim), node};
    }
    std::ranges::sort(nearest[i]);
    hits.clear();
    for (const RankedRow& found : nearest[i])
      hits.push_back({found.cost, static_cast<Node>(found.row)});
    batch.write(rows[i], hits);
  }
  return rows.size() * nodes.size();
}

std::size_t answer_by_shared_scan(const Batch& batch, std::span<const std::size_t> rows,
                                  const Selection& selection, const WorkOptions& work) {
  const std::size_t nodes = selection.nodes().size();
  if (!batch.snapshot().space.codes || (nodes <= kMostRowsToMultiply && can_multiply(batch)))
    return answer_by_product(batch, rows, selection, work);
  std::mutex mutex;
  std::size_t compared = 0;
  std::vector<std::size_t> noisy;
  std::atomic<std::size_t> noisy_count = 0;
  const auto answer = [&](std::size_t first, std::size_t last) {
    const Lease<Tiling> tiling;
    const std::size_t count = tiling->answer(batch, rows.subspan(first, last - first), selection);
    const std::lock_guard lock(mutex);
    compared += count;
    noisy.insert(noisy.end(), tiling->left_out().begin(), tiling->left_out().end());
    noisy_count = noisy.size();
  };
  parallel_ranges(rows.size(), queries_per_tiling(batch, rows.size(), nodes, thread_count(work)),
                  without_deferred(work, noisy_count), "searching", answer);
  if (noisy.empty()) return compared;
  std::ranges::sort(noisy);
  return compared +
         answer_by_product(batch, noisy, selection, last_part_of(work, noisy.size(), rows.size()));
}

}  // namespace vecmend
