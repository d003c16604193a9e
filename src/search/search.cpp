#include "search/search.h"

#include <algorithm>
#include <array>
#include <atomic>
#include <limits>
#include <optional>
#include <vector>

#include "graph/rerank.h"
#include "graph/scan.h"
#include "graph/walk.h"
#include "platform/parallel.h"
#include "search/selection.h"
#include "storage/arithmetic.h"
#include "support/lease.h"
#include "support/text.h"
#include "vecmend/error.h"

namespace vecmend {
namespace {

constexpr std::size_t kMaxK = std::size_t{1} << 24;
constexpr double kDefaultRecall = 0.95;
constexpr std::size_t kQueriesPerTask = 8;
/// A replacement takes longer than a search, so one search seldom meets a second.
constexpr int kMostRetries = 4;

struct Scratch {
  std::vector<float> query;
  /// One for each query of a task. They are aimed together, while the codec is in the cache.
  std::array<Probe, kQueriesPerTask> probes;
  Probe& probe(std::size_t row) { return probes[row % kQueriesPerTask]; }
  Walk walk;
  /// Whether the last answer came from the walk.
  bool walked = false;
  Scan scan;
  std::vector<Hit> hits;
};

/// A rough count of the nodes that an unfiltered walk scores.
double walk_length(const SearchOptions& options) {
  const double list_size = std::max<double>(options.k, options.ef.value_or(2 * options.k + 40));
  return 100 + 10 * list_size;
}

/// One call's queries, and where their answers go.
class Batch {
 public:
  Batch(const Snapshot& snapshot, Profile profile, VectorsView queries,
        const SearchOptions& options, Neighbours& answers)
      : snapshot_(snapshot),
        slots_(*snapshot.slots),
        profile_(profile),
        queries_(queries),
        options_(options),
        answers_(answers) {}

  /// Answers the rows of one task. Returns how many vectors it compared them with.
  std::size_t answer(std::size_t first, std::size_t last, const Selection& selection) const {
    const Lease<Scratch> scratch;
    const bool exhaustive = is_exhaustive(selection);
    for (std::size_t row = first; row < last && !exhaustive; ++row) {
      scratch->probe(row).aim(snapshot_.space, read(row, *scratch));
    }
    std::size_t compared = 0;
    for (std::size_t row = first; row < last; ++row) {
      const auto attempt = [&](const Selection& among) {
        return exhaustive ? scan_exactly(row, among, *scratch) : walk_or_scan(row, among, *scratch);
      };
      std::size_t began = slots_.finished_replacements();
      compared += attempt(selection);
      if (replacements_ == slots_.replacements()) continue;
      // A walk may pass an id's new slot before it is live, and its old one after.
      for (int tries = 0;
           scratch->walked && tries < kMostRetries && met_a_move(scratch->walk, began); ++tries) {
        began = slots_.finished_replacements();
        compared += attempt(selection);
      }
      // An id that is being replaced lies in two slots for a moment.
      while (repeats_an_id(row)) compared += attempt(Selection(slots_, options_.filter, false));
    }
    return compared;
  }

 private:
  [[nodiscard]] bool is_exhaustive(const Selection& selection) const {
    return options_.recall == 1.0 || selection.count().value_or(slots_.live()) <=
                                         std::max(options_.k, options_.ef.value_or(kFewestToWalk));
  }

  std::span<const float> read(std::size_t row, Scratch& scratch) const {
    scratch.query.resize(snapshot_.space.dim);
    read_for(snapshot_.space.metric, queries_, row, scratch.query);
    return scratch.query;
  }

  std::size_t walk_or_scan(std::size_t row, const Selection& selection, Scratch& scratch) const {
    Probe& probe = scratch.probe(row);
    std::size_t compared = 0;
    if (const std::optional<Effort> effort = choose_effort(selection, probe)) {
      const bool finished = walk(*effort, selection, probe, scratch.walk);
      compared += scratch.walk.compared();
      if (finished) {
        compared += rerank(probe, scratch.walk.results(), options_.k, scratch.hits);
        scratch.walked = write_with_copies(row, selection, scratch.hits) == options_.k;
        if (scratch.walked) return compared;
      }
    }
    return compared + scan(row, selection, scratch);
  }

  /// Looking it up would be a noticeable part of a short search, so that is done once for a batch.
  [[nodiscard]] std::optional<std::size_t> patience_for(const Probe& probe) const {
    std::atomic<std::size_t>& known = patiences_[static_cast<std::size_t>(probe.anchor())];
    std::size_t patience = known.load(std::memory_order_relaxed);
    if (patience == 0) {
      const double recall = options_.recall.value_or(kDefaultRecall);
      patience = snapshot_.recall_table_for(probe)
                     .patience_for(options_.k, recall, slots_.live())
                     .value_or(Effort::kUnlimited);
      known.store(patience, std::memory_order_relaxed);
    }
    return patience == Effort::kUnlimited ? std::nullopt : std::optional(patience);
  }

  /// Nothing, if a scan is cheaper than a walk or is the only way to the recall asked for.
  [[nodiscard]] std::optional<Effort> choose_effort(const Selection& selection,
                                                    const Probe& probe) const {
    const std::size_t k = options_.k;
    Effort effort;
    if (options_.ef) {
      const std::size_t list_size = std::max(k, *options_.ef);
      effort =
          profile_ == Profile::kPaper ? Effort::textbook(list_size) : Effort::fixed(list_size, k);
    } else {
      const std::optional<std::size_t> patience = patience_for(probe);
      if (!patience) return std::nullopt;
      effort = Effort::patient(*patience, k);
    }
    if (selection.admits_all()) return effort;

    // A walk lengthens as fewer nodes are admitted. If those lie far from the query it lengthens
    // more, so it is given up once it has cost what the scan would.
    const std::size_t nodes = slots_.live() + slots_.hidden();
    const auto admitted = static_cast<double>(selection.count().value_or(slots_.live()));
    if (admitted * admitted < 2 * walk_length(options_) * static_cast<double>(nodes))
      return std::nullopt;
    effort.budget = selection.count().value_or(nodes / 4);
    return effort;
  }

  bool walk(const Effort& effort, const Selection& selection, Probe& probe, Walk& walker) const {
    const Origin origin = snapshot_.origin_for(probe);
    if (selection.admits_all()) return walker.run(*snapshot_.graph, probe, origin, effort);
    return walker.run(*snapshot_.graph, probe, origin, effort, [&](Node owner) {
      return slots_.any_copy(owner, [&](Node node) { return selection.admits(node); });
    });
  }

  std::size_t scan(std::size_t row, const Selection& selection, Scratch& scratch) const {
    const std::span<const Node> nodes = selection.nodes();
    scratch.walked = false;
    scratch.scan.reset(options_.k);
    scratch.scan.show(scratch.probe(row), nodes);
    const std::size_t reranked =
        rerank(scratch.probe(row), scratch.scan.finish(), options_.k, scratch.hits);
    for (std::size_t i = 0; i < scratch.hits.size(); ++i) write(row, i, scratch.hits[i]);
    pad(row, scratch.hits.size());
    return nodes.size() + reranked;
  }

  std::size_t scan_exactly(std::size_t row, const Selection& selection, Scratch& scratch) const {
    Space space = snapshot_.space;
    if (space.vectors) space.codes = nullptr;
    scratch.probe(row).aim(space, read(row, scratch));
    return scan(row, selection, scratch);
  }

  std::size_t write_with_copies(std::size_t row, const Selection& selection,
                                std::span<const Hit> hits) const {
    for (const Hit& hit : hits) slots_.prefetch_id(hit.node);
    std::size_t count = 0;
    for (const Hit& hit : hits) {
      for (Node node = hit.node; node != kNoNode && count < options_.k;
           node = slots_.next_copy(node)) {
        if (selection.admits(node)) write(row, count++, {hit.cost, node});
      }
    }
    return count;
  }

  void write(std::size_t row, std::size_t place, Hit hit) const {
    answers_.ids[row * options_.k + place] = slots_.id(hit.node);
    answers_.distances[row * options_.k + place] = to_distance(snapshot_.space.metric, hit.cost);
  }

  void pad(std::size_t row, std::size_t count) const {
    for (std::size_t i = row * options_.k + count; i < (row + 1) * options_.k; ++i) {
      answers_.ids[i] = kNoId;
      answers_.distances[i] = std::numeric_limits<float>::infinity();
    }
  }

  [[nodiscard]] bool met_a_move(const Walk& walk, std::size_t since) const {
    return slots_.replacements() != since && std::ranges::any_of(walk.seen(), [&](Node owner) {
             return slots_.any_copy(owner,
                                    [&](Node node) { return slots_.moved_since(node, since); });
           });
  }

  [[nodiscard]] bool repeats_an_id(std::size_t row) const {
    std::vector<Id> ids(answers_.ids_of(row).begin(), answers_.ids_of(row).end());
    std::erase(ids, kNoId);
    std::ranges::sort(ids);
    return std::ranges::adjacent_find(ids) != ids.end();
  }

  const Snapshot& snapshot_;
  const Slots& slots_;
  Profile profile_;
  VectorsView queries_;
  const SearchOptions& options_;
  Neighbours& answers_;
  mutable std::array<std::atomic<std::size_t>, 2> patiences_{};  // for each Anchor
  std::size_t replacements_ = slots_.finished_replacements();
};

}  // namespace

void check_search(std::size_t dim, VectorsView queries, const SearchOptions& options) {
  if (options.ef && options.recall) throw InvalidArgument("give ef or recall, not both");
  if (options.ef == 0U) throw InvalidArgument("ef must be at least 1");
  if (options.recall && !(*options.recall > 0 && *options.recall <= 1)) {
    throw InvalidArgument(text("recall must be above 0 and at most 1, not ", *options.recall));
  }
  queries.check(dim, "queries");
}

Neighbours padded_answers(std::size_t queries, std::size_t k) {
  if (k == 0 || k > kMaxK) throw InvalidArgument(text("k must be from 1 to ", kMaxK, ", not ", k));
  return {k, std::vector<Id>(queries * k, kNoId),
          std::vector<float>(queries * k, std::numeric_limits<float>::infinity())};
}

Neighbours search_snapshot(const Snapshot& snapshot, Profile profile, VectorsView queries,
                           const SearchOptions& options, const WorkOptions& work) {
  check_search(snapshot.space.dim, queries, options);
  Neighbours answers = padded_answers(queries.rows(), options.k);
  const Batch batch(snapshot, profile, queries, options, answers);
  const double walked = static_cast<double>(queries.rows()) * walk_length(options);
  const Selection selection(*snapshot.slots, options.filter,
                            walked > static_cast<double>(snapshot.slots->live()));
  std::atomic<std::uint64_t> compared = 0;
  const auto answer_rows = [&](std::size_t first, std::size_t last) {
    compared += batch.answer(first, last, selection);
  };
  parallel_ranges(queries.rows(), kQueriesPerTask, work, "searching", std::cref(answer_rows));
  answers.distance_count = compared;
  return answers;
}

}  // namespace vecmend
