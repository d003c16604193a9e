#include "search/search.h"

#include <algorithm>
#include <array>
#include <atomic>
#include <limits>
#include <numeric>
#include <vector>

#include "platform/parallel.h"
#include "search/route.h"
#include "search/selection.h"
#include "storage/arithmetic.h"
#include "storage/brute_force.h"
#include "support/lease.h"
#include "support/text.h"
#include "vecmend/error.h"

namespace vecmend {
namespace {

constexpr std::size_t kMaxK = std::size_t{1} << 24;

constexpr std::size_t kQueriesPerTask = 8;
constexpr std::size_t kQueriesPerGrouping = 1024;
/// A replacement takes longer than a search, so one search seldom meets a second.
constexpr int kMostRetries = 4;

/// So many queries can share each row that a scan reads, as a matrix product. That beats preparing
/// them for the codes, if a filter admits no more than this many rows.
constexpr std::size_t kFewestToMultiply = 12;
constexpr std::size_t kMostRowsToMultiply = 3000;
/// The product rounds in another way than a pair does, so it finds this many more, to be put in
/// order.
constexpr std::size_t kSpareInProduct = 2;

struct Scratch {
  std::vector<float> query;
  /// One for each query of a task. They are aimed together, while the codec is in the cache.
  std::array<Probe, kQueriesPerTask> probes;
  /// That of the query in hand.
  Probe* probe = nullptr;
  ExcludedIds excluded;
  SearchMemory memory;
  /// Whether the last answer came from a walk.
  bool walked = false;
};

/// One call's queries, and where their answers go.
class Batch {
 public:
  Batch(const Snapshot& snapshot, Profile profile, VectorsView queries,
        const SearchOptions& options, Neighbours& answers)
      : snapshot_(snapshot),
        slots_(*snapshot.slots),
        router_(snapshot, profile, options),
        queries_(queries),
        options_(options),
        answers_(answers) {}

  [[nodiscard]] const Router& router() const { return router_; }

  /// Puts the queries that share a shortlist next to each other, so that it stays in the cache.
  void group_by_cluster(const WorkOptions& work) {
    if (!snapshot_.shortlists || options_.recall == 1.0) return;
    const PopularNodes& popular = snapshot_.shortlists->popular();
    if (popular.lists.size() < 2 || queries_.rows() < popular.lists.size()) return;
    clusters_.resize(queries_.rows());
    parallel_ranges(queries_.rows(), kQueriesPerGrouping, {work.threads}, "searching",
                    [&](std::size_t first, std::size_t last) {
                      const Lease<Scratch> scratch;
                      for (std::size_t row = first; row < last; ++row)
                        clusters_[row] =
                            popular.cluster_of(snapshot_.space.metric, read(row, *scratch));
                    });
    std::vector<std::size_t> places(popular.lists.size() + 1);
    for (const std::size_t cluster : clusters_) ++places[cluster + 1];
    std::partial_sum(places.begin(), places.end(), places.begin());
    order_.resize(queries_.rows());
    for (std::size_t row = 0; row < order_.size(); ++row) order_[places[clusters_[row]]++] = row;
  }

  [[nodiscard]] bool suits_a_product(const Selection& selection) const {
    const bool is_filtered = options_.filter.ids() || options_.filter.predicate();
    const bool admits_few =
        is_filtered && !options_.ef && selection.count().value_or(kMaxNodes) <= kMostRowsToMultiply;
    return queries_.rows() >= kFewestToMultiply && snapshot_.space.vectors &&
           options_.exclude.offsets.empty() && options_.k <= kMostRowsToMultiply &&
           (admits_few || is_exhaustive(selection));
  }

  /// Answers every query exactly. Returns how many vectors it compared them with.
  std::size_t answer_by_product(const Selection& selection, const WorkOptions& work) const {
    const Space& space = snapshot_.space;
    const std::span<const Node> nodes = selection.nodes();
    const auto read_query = [&](std::size_t row, std::span<float> out) {
      read_for(space.metric, queries_, row, out);
    };
    const auto read_node = [&](std::size_t row, std::span<float> out) {
      space.read(nodes[row], out.data());
    };
    auto nearest = brute_force(space.metric, space.dim, queries_.rows(), read_query, nodes.size(),
                               read_node, options_.k + kSpareInProduct, work, "searching");
    const Lease<Scratch> scratch;
    std::vector<float> widened(space.dim);
    for (std::size_t row = 0; row < queries_.rows(); ++row) {
      const float* query = read(row, *scratch).data();
      for (RankedRow& found : nearest[row]) {
        const Node node = nodes[found.row];
        found = {
            exact_cost(space.metric, query, space.vectors->row(node, widened.data()), space.dim),
            node};
      }
      std::ranges::sort(nearest[row]);
      for (std::size_t i = 0; i < std::min(options_.k, nearest[row].size()); ++i)
        write(row, i, {nearest[row][i].cost, static_cast<Node>(nearest[row][i].row)});
      while (replacements_ != slots_.replacements() && repeats_an_id(row))
        answer(row, row + 1, Selection(slots_, options_.filter, false));
    }
    return queries_.rows() * nodes.size();
  }

  /// Answers the queries of one task. Returns how many vectors it compared them with.
  std::size_t answer(std::size_t first, std::size_t last, const Selection& selection) const {
    const Lease<Scratch> scratch;
    const bool exhaustive = is_exhaustive(selection);
    const auto row_at = [this](std::size_t place) {
      return order_.empty() ? place : order_[place];
    };
    for (std::size_t place = first; place < last && !exhaustive; ++place) {
      scratch->probes[place - first].aim(snapshot_.space, read(row_at(place), *scratch));
    }
    scratch->memory.compared = 0;
    for (std::size_t place = first; place < last; ++place) {
      const std::size_t row = row_at(place);
      scratch->probe = &scratch->probes[place - first];
      scratch->memory.cluster = order_.empty() ? std::nullopt : std::optional(clusters_[row]);
      scratch->excluded.assign(excluded_from(row));
      const auto attempt = [&](const Selection& among) {
        const Admission admission{slots_, among, scratch->excluded};
        return exhaustive ? scan_exactly(row, admission, *scratch)
                          : walk_or_scan(row, admission, *scratch);
      };
      std::size_t began = slots_.finished_replacements();
      attempt(selection);
      if (replacements_ == slots_.replacements()) continue;
      // A walk may pass an id's new slot before it is live, and its old one after.
      for (int tries = 0;
           scratch->walked && tries < kMostRetries && met_a_move(scratch->memory.walk, began);
           ++tries) {
        began = slots_.finished_replacements();
        attempt(selection);
      }
      // An id that is being replaced lies in two slots for a moment.
      while (repeats_an_id(row)) attempt(Selection(slots_, options_.filter, false));
    }
    return scratch->memory.compared;
  }

 private:
  [[nodiscard]] bool is_exhaustive(const Selection& selection) const {
    return options_.recall == 1.0 || selection.count().value_or(slots_.live()) <=
                                         std::max(options_.k, options_.ef.value_or(kFewestToWalk));
  }

  [[nodiscard]] std::span<const Id> excluded_from(std::size_t row) const {
    const auto& [ids, offsets] = options_.exclude;
    return offsets.empty() ? std::span<const Id>()
                           : ids.subspan(offsets[row], offsets[row + 1] - offsets[row]);
  }

  std::span<const float> read(std::size_t row, Scratch& scratch) const {
    scratch.query.resize(snapshot_.space.dim);
    read_for(snapshot_.space.metric, queries_, row, scratch.query);
    return scratch.query;
  }

  void walk_or_scan(std::size_t row, const Admission& admission, Scratch& scratch) const {
    const bool answered = router_.walk(*scratch.probe, admission, scratch.memory) &&
                          write_with_copies(row, admission, scratch.memory.hits) == options_.k;
    scratch.walked = scratch.memory.spent > 0;
    if (!answered) scan(row, admission, scratch);
  }

  void scan(std::size_t row, const Admission& admission, Scratch& scratch) const {
    scratch.walked = false;
    router_.scan(*scratch.probe, admission, scratch.memory);
    const std::vector<Hit>& hits = scratch.memory.hits;
    for (std::size_t i = 0; i < hits.size(); ++i) write(row, i, hits[i]);
    pad(row, hits.size());
  }

  void scan_exactly(std::size_t row, const Admission& admission, Scratch& scratch) const {
    Space space = snapshot_.space;
    if (space.vectors) space.codes = nullptr;
    scratch.probe->aim(space, read(row, scratch));
    scan(row, admission, scratch);
  }

  std::size_t write_with_copies(std::size_t row, const Admission& admission,
                                std::span<const Hit> hits) const {
    const std::size_t k = options_.k;
    const Metric metric = snapshot_.space.metric;
    const Slots& slots = slots_;
    Id* ids = &answers_.ids[row * k];
    float* distances = &answers_.distances[row * k];
    std::size_t count = 0;
    for (const Hit& hit : hits) {
      for (Node node = hit.node; node != kNoNode && count < k; node = slots.next_copy(node)) {
        if (!admission.admits(node)) continue;
        ids[count] = slots.id(node);
        distances[count++] = to_distance(metric, hit.cost);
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
  Router router_;
  VectorsView queries_;
  const SearchOptions& options_;
  Neighbours& answers_;
  // Both are empty unless the queries have been grouped.
  std::vector<std::size_t> clusters_;
  std::vector<std::size_t> order_;
  std::size_t replacements_ = slots_.finished_replacements();
};

}  // namespace

void check_search(std::size_t dim, VectorsView queries, const SearchOptions& options) {
  if (options.ef && options.recall) throw InvalidArgument("give ef or recall, not both");
  if (options.ef == 0U) throw InvalidArgument("ef must be at least 1");
  if (options.recall && !(*options.recall > 0 && *options.recall <= 1)) {
    throw InvalidArgument(text("recall must be above 0 and at most 1, not ", *options.recall));
  }
  const auto& [excluded, offsets] = options.exclude;
  if ((!offsets.empty() || !excluded.empty()) && offsets.size() != queries.rows() + 1) {
    throw InvalidArgument(text("exclude has ids for ", offsets.size() - (offsets.empty() ? 0 : 1),
                               " queries, but there are ", queries.rows()));
  }
  if (!offsets.empty() && (!std::ranges::is_sorted(offsets) || offsets.back() > excluded.size()))
    throw InvalidArgument("exclude: the offsets must not fall, nor pass the end of the ids");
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
  snapshot.space.check_file();
  Neighbours answers = padded_answers(queries.rows(), options.k);
  Batch batch(snapshot, profile, queries, options, answers);
  const double walked = static_cast<double>(queries.rows()) * batch.router().walk_length();
  const Selection selection(*snapshot.slots, options.filter,
                            walked > static_cast<double>(snapshot.slots->live()));
  if (batch.suits_a_product(selection)) {
    answers.distance_count = batch.answer_by_product(selection, work);
    return answers;
  }
  batch.group_by_cluster(work);
  std::atomic<std::uint64_t> compared = 0;
  const auto answer_rows = [&](std::size_t first, std::size_t last) {
    compared += batch.answer(first, last, selection);
  };
  parallel_ranges(queries.rows(), kQueriesPerTask, work, "searching", std::cref(answer_rows));
  answers.distance_count = compared;
  return answers;
}

}  // namespace vecmend
