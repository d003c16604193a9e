#include "index/writer.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "graph/connectivity.h"
#include "search/calibration.h"
#include "search/popularity.h"
#include "state/relayout.h"
#include "storage/arithmetic.h"
#include "storage/codec_fit.h"
#include "support/text.h"
#include "vecmend/error.h"

namespace vecmend {
namespace {

/// Removed vectors are swept once they are more than one in this many.
constexpr std::size_t kSweepRatio = 20;
/// With fewer vectors, an index that is to keep only codes still keeps its vectors, to refit them
/// from.
constexpr std::size_t kFewestForCodesAlone = 4096;

}  // namespace

Writer::Writer(Contents contents, Publisher& publisher)
    : contents_(std::move(contents)),
      publisher_(publisher),
      free_(
          slots().select([this](Node node) { return slots().presence(node) == Presence::kFree; })) {
  publisher_.publish(snapshot());
}

Random Writer::next_random() {
  return Random(mix_bits(contents_.options.seed) + ++contents_.counters.random_draws);
}

void Writer::publish(Snapshot next, std::vector<Node> freed) {
  publisher_.publish(next, std::move(freed));
  contents_.snapshot = std::move(next);
}

void Writer::ensure_tree() {
  if (!tree_is_known_) connect(snapshot());
  tree_is_known_ = true;
}

/// The slots stay free, and on the free list, until they are occupied.
std::vector<Node> Writer::reserve_slots(std::size_t count) {
  publisher_.reclaim(free_);
  std::vector<Node> nodes(free_.end() - static_cast<std::ptrdiff_t>(std::min(count, free_.size())),
                          free_.end());
  const std::size_t extent = slots().extent();
  const std::size_t needed = extent + count - nodes.size();
  if (needed > kMaxNodes)
    throw InvalidArgument(text("an index holds at most ", kMaxNodes, " vectors"));
  if (needed > slots().capacity()) {
    // Room that is not yet used takes address space, but no memory.
    publish(
        with_capacity(snapshot(), std::min(kMaxNodes, needed + std::max(extent / 2, needed / 4))));
  }
  for (std::size_t node = extent; node < needed; ++node) nodes.push_back(static_cast<Node>(node));
  return nodes;
}

void Writer::refit(VectorsView incoming, const WorkOptions& work) {
  const Space& space = snapshot().space;
  const std::size_t total = slots().live() + incoming.rows();
  if (!tuned() || !space.vectors || total < fewest_vectors_to_fit(space.dim)) return;

  Random random = next_random();
  const std::vector<Node> live =
      slots().select([this](Node node) { return slots().is_live(node); });
  const std::vector<std::size_t> picks = random.sample(total, fit_sample_size(space.dim));
  FitSample sample{
      space.metric, space.dim, std::vector<float>(picks.size() * space.dim),
      contents_.log.read(random.sample(contents_.log.size(), fit_sample_size(space.dim)))};
  for (std::size_t i = 0; i < picks.size(); ++i) {
    float* row = &sample.vectors[i * space.dim];
    if (picks[i] < live.size()) {
      space.read(live[picks[i]], row);
    } else {
      read_for(space.metric, incoming, picks[i] - live.size(), {row, space.dim});
    }
  }
  const bool required = contents_.options.storage == Storage::kCodes;
  publish(with_codec(snapshot(), fit_codec(std::move(sample), required, work), work));

  UpkeepCounters& counters = contents_.counters;
  counters.changes_since_calibration += total;
  counters.size_at_fit = total;
  counters.added_since_fit = counters.misfits_since_fit = 0;
  counters.queries_at_fit = counters.queries_seen;
}

/// Picks the entry point and the other starts anew, and roots the tree of parents at the entry
/// point.
void Writer::choose_new_starts(const std::vector<bool>& doomed) {
  const auto is_doomed = [&](Node node) { return !doomed.empty() && doomed[node]; };
  std::vector<Node> nodes = slots().graph_nodes();
  std::erase_if(nodes, is_doomed);
  Snapshot next = snapshot();
  // Starts that are still good are kept, since the edges that RFix added suit the paths from them.
  const bool outgrown = nodes.size() >= 2 * contents_.counters.size_at_starts;
  const std::vector<Node> old = outgrown ? std::vector<Node>() : next.starts;
  if (outgrown || nodes.size() < contents_.counters.size_at_starts)
    contents_.counters.size_at_starts = nodes.size();
  Random random = next_random();
  // Scoring a few spread-out starts does the work of HNSW's upper levels.
  const auto spread = static_cast<std::size_t>(tuned() ? std::sqrt(nodes.size()) / 8 : 0);
  next.starts = choose_starts(next.space, std::move(nodes), spread, random);
  for (std::size_t i = 0; i < std::min(old.size(), next.starts.size()); ++i) {
    if (!is_doomed(old[i])) next.starts[i] = old[i];
  }
  std::vector<Node> shortlisted = next.shortlisted();
  if (std::erase_if(shortlisted, is_doomed) > 0) next.set_shortlist(std::move(shortlisted));
  tree_is_known_ = false;
  connect(next, doomed);
  publish(std::move(next));
  tree_is_known_ = doomed.empty();
}

void Writer::recalibrate(const WorkOptions& work) {
  Random random = next_random();
  Snapshot next = snapshot();
  // Like the recall tables, a shortlist outlives a log that is cleared.
  if (contents_.log.size() > 0)
    next.set_shortlist(popular_nodes(snapshot(), contents_.log, random, work));
  // Following changes to the vectors is frequent, so it is brief. Fewer trials hold more recall
  // back.
  const UpkeepCounters& counters = contents_.counters;
  const bool brief =
      counters.queries_seen > 0 && counters.queries_seen == counters.queries_at_calibration;
  next.recall_tables = calibrate(next, contents_.log, brief, random, work);
  publish(std::move(next));
  contents_.counters.changes_since_calibration = 0;
  contents_.counters.queries_at_calibration = contents_.counters.queries_seen;
}

/// Each chore costs in proportion to the index and falls due after a share of it has changed, so
/// the cost for each change is constant.
void Writer::upkeep(const WorkOptions& work, double log_growth) {
  const UpkeepCounters& counters = contents_.counters;
  if (slots().count(Presence::kRemoved) * kSweepRatio > slots().live()) sweep(work);
  if (slots().live() + slots().hidden() < slots().extent() / 4) close_gaps();

  const auto& tables = snapshot().recall_tables;
  // Extra edges know nothing of new vectors, so recall on logged queries is the quicker to drift.
  const std::size_t change_ratio = tables[0].from_queries || tables[1].from_queries ? 20 : 3;
  const auto known_queries =
      static_cast<double>(std::clamp<std::size_t>(counters.queries_at_calibration, 100, 50'000));
  const auto new_queries =
      static_cast<double>(counters.queries_seen - counters.queries_at_calibration);
  if (slots().live() > kFewestToWalk &&
      (counters.changes_since_calibration * change_ratio > slots().live() ||
       new_queries > log_growth * known_queries)) {
    recalibrate(work);
  }

  if (contents_.options.storage == Storage::kCodes && snapshot().space.vectors &&
      snapshot().space.codes && slots().live() >= kFewestForCodesAlone) {
    Snapshot next = with_capacity(snapshot(), slots().capacity());
    next.space.vectors = nullptr;
    publish(std::move(next));
    recalibrate(work);
  }
}

void Writer::set_log_capacity(std::size_t capacity) {
  contents_.options.log_capacity = capacity;
  contents_.log.keep_latest(capacity);
}

}  // namespace vecmend
