#include "search/search.h"

#include <algorithm>
#include <array>
#include <atomic>
#include <chrono>
#include <limits>
#include <numeric>
#include <vector>

#include "platform/parallel.h"
#include "search/executor.h"
#include "search/planner.h"
#include "search/selection.h"
#include "search/shared_scan.h"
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

/// Fewer queries than this are quicker to answer one at a time than to lay the codes out for.
constexpr std::size_t kFewestScannedTogether = 8;

struct Scratch {
  std::vector<float> query;
  /// A few queries are aimed together, while the codec is in the cache.
  std::array<Probe, kQueriesPerTask> probes;
  ExcludedIds excluded;
  Executor executor;
};

Request request_for(const Batch& batch, Profile profile, SearchManner manner) {
  const SearchOptions& options = batch.options();
  return {.k = options.k,
          .ef = options.ef,
          .recall = options.recall.value_or(kDefaultRecall),
          .profile = profile,
          .is_filtered = options.filter.ids() || options.filter.predicate(),
          .guards_first = manner.guards_first,
          .shares_scans = manner.may_share && can_share_scans(batch)};
}

/// Answers a batch. Each query first tries its own plans, and those that need a scan then share
/// one.
class Search {
 public:
  Search(const Batch& batch, Profile profile, SearchManner manner)
      : batch_(batch),
        snapshot_(batch.snapshot()),
        slots_(*snapshot_.slots),
        options_(batch.options()),
        stages_(manner.stages),
        request_(request_for(batch, profile, manner)),
        selection_(slots_, options_.filter,
                   static_cast<double>(batch.rows()) * Planner::walk_length(request_) >
                       static_cast<double>(slots_.live())) {}

  /// Returns how many vectors it compared the queries with.
  std::size_t run(const WorkOptions& work) {
    const bool multiplies = is_exhaustive_ && request_.shares_scans && can_multiply(batch_);
    std::vector<std::size_t> waiting;
    if (multiplies || (!is_exhaustive_ && request_.shares_scans && planner_.always_scans())) {
      waiting.resize(batch_.rows());
      std::iota(waiting.begin(), waiting.end(), 0);
    } else {
      waiting = answer_each(work);
    }
    if (waiting.empty()) return compared_;
    const WorkOptions rest = last_part_of(work, waiting.size(), batch_.rows());
    if (waiting.size() < kFewestScannedTogether) {
      parallel_for(waiting.size(), rest, "searching",
                   [&](std::size_t i) { answer_alone(waiting[i], selection_); });
    } else {
      compared_ += multiplies ? answer_by_product(batch_, waiting, selection_, rest)
                              : answer_by_shared_scan(batch_, waiting, selection_, rest);
    }
    for (const std::size_t row : waiting) mend_repeats(row);
    return compared_;
  }

 private:
  /// Returns the rows that are left waiting for a shared scan.
  std::vector<std::size_t> answer_each(const WorkOptions& work) {
    group_by_cluster(work);
    if (request_.shares_scans) is_waiting_.resize(batch_.rows());
    const WorkOptions counted = without_deferred(work, waiting_count_);
    const auto answer_task = [this](std::size_t first, std::size_t last) { answer(first, last); };
    parallel_ranges(batch_.rows(), kQueriesPerTask, counted, "searching", std::cref(answer_task));
    std::vector<std::size_t> waiting;
    for (std::size_t row = 0; waiting.size() < waiting_count_; ++row) {
      if (is_waiting_[row] != 0) waiting.push_back(row);
    }
    return waiting;
  }

  /// Puts the queries that share a shortlist next to each other, so that it stays in the cache.
  void group_by_cluster(const WorkOptions& work) {
    if (!snapshot_.shortlists || is_exhaustive_) return;
    const std::size_t lists = snapshot_.shortlists->count();
    if (lists < 2 || batch_.rows() < lists) return;
    clusters_.resize(batch_.rows());
    parallel_ranges(batch_.rows(), kQueriesPerGrouping, {work.threads}, "searching",
                    [&](std::size_t first, std::size_t last) {
                      const Lease<Scratch> scratch;
                      for (std::size_t row = first; row < last; ++row)
                        clusters_[row] = snapshot_.shortlists->cluster_of(read(row, *scratch));
                    });
    std::vector<std::size_t> places(lists + 1);
    for (const std::size_t cluster : clusters_) ++places[cluster + 1];
    std::partial_sum(places.begin(), places.end(), places.begin());
    order_.resize(batch_.rows());
    for (std::size_t row = 0; row < order_.size(); ++row) order_[places[clusters_[row]]++] = row;
  }

  void answer(std::size_t first, std::size_t last) {
    if (is_exhaustive_) {
      for (std::size_t row = first; row < last; ++row) {
        answer_alone(row, selection_);
        mend_repeats(row);
      }
      return;
    }
    const Lease<Scratch> scratch;
    const auto row_at = [this](std::size_t place) {
      return order_.empty() ? place : order_[place];
    };
    for (std::size_t place = first; place < last; ++place)
      scratch->probes[place - first].aim(snapshot_.space, read(row_at(place), *scratch));
    for (std::size_t place = first; place < last; ++place) {
      const std::size_t row = row_at(place);
      if (follow_plans(planner_, request_.shares_scans, row, selection_,
                       scratch->probes[place - first], *scratch)) {
        mend_repeats(row);
      } else {
        is_waiting_[row] = 1;
        ++waiting_count_;
      }
    }
    compared_ += scratch->executor.take_compared();
  }

  /// Returns false if the query is left to a shared scan.
  bool follow_plans(const Planner& planner, bool may_wait, std::size_t row,
                    const Selection& selection, Probe& probe, Scratch& scratch) const {
    Executor& executor = scratch.executor;
    scratch.excluded.assign(batch_.excluded_from(row));
    const Admission admission{slots_, selection, scratch.excluded};
    const Task task{.snapshot = snapshot_,
                    .probe = probe,
                    .k = options_.k,
                    .admission = &admission,
                    .hints = options_.ef ? std::span<const Node>() : snapshot_.newcomers,
                    .cluster = order_.empty() ? std::nullopt : std::optional(clusters_[row]),
                    .stages = stages_};
    bool waits = false;
    const auto answers = [&](const Plan& plan) {
      if (plan.seeds == Seeds::kEverything) {
        waits = may_wait;
        if (!waits && executor.execute(plan, task)) batch_.write(row, executor.hits());
        return true;
      }
      for (int tries = 0;; ++tries) {
        const std::size_t began = slots_.finished_replacements();
        if (!executor.execute(plan, task) ||
            !batch_.write_with_copies(row, admission, executor.hits()))
          return false;
        // An id may have moved meanwhile, to a slot that the lists do not have.
        if (!plan.walks) return snapshot_.has_complete_shortlists();
        // A walk may pass an id's new slot before it is live, and its old one after.
        if (tries == kMostRetries || !met_a_move(executor.walk(), began)) return true;
      }
    };
    if (is_exhaustive_) {
      answers(Plan());
    } else {
      planner.try_plans(probe, admission.admits_all(), answers);
    }
    return !waits;
  }

  /// As if it were the only query, which makes a scan dear and so allows it a longer walk.
  void answer_alone(std::size_t row, const Selection& selection) {
    const Lease<Scratch> scratch;
    Space space = snapshot_.space;
    if (is_exhaustive_ && space.vectors) space.codes = nullptr;
    Probe& probe = scratch->probes[0];
    probe.aim(space, read(row, *scratch));
    Request alone = request_;
    alone.shares_scans = false;
    follow_plans(Planner(snapshot_, alone, admitted()), false, row, selection, probe, *scratch);
    compared_ += scratch->executor.take_compared();
  }

  /// A predicate that has not been asked about every id is taken to admit half.
  [[nodiscard]] std::size_t admitted() const {
    return selection_.count().value_or(slots_.live() / 2);
  }

  /// An id that is being replaced lies in two slots for a moment.
  void mend_repeats(std::size_t row) {
    while (replacements_ != slots_.replacements() && batch_.repeats_an_id(row))
      answer_alone(row, Selection(slots_, options_.filter, false));
  }

  std::span<const float> read(std::size_t row, Scratch& scratch) const {
    scratch.query.resize(snapshot_.space.dim);
    batch_.read(row, scratch.query);
    return scratch.query;
  }

  [[nodiscard]] bool met_a_move(const Walk& walk, std::size_t since) const {
    return slots_.replacements() != since && std::ranges::any_of(walk.seen(), [&](Node owner) {
             return slots_.any_copy(owner,
                                    [&](Node node) { return slots_.moved_since(node, since); });
           });
  }

  const Batch& batch_;
  const Snapshot& snapshot_;
  const Slots& slots_;
  const SearchOptions& options_;
  std::vector<SearchStage>* stages_;
  std::size_t replacements_ = slots_.finished_replacements();
  Request request_;
  Selection selection_;
  Planner planner_{snapshot_, request_, admitted()};
  bool is_exhaustive_ =
      options_.recall == 1.0 || selection_.count().value_or(slots_.live()) <=
                                    std::max(options_.k, options_.ef.value_or(kFewestToWalk));
  // Both are empty unless the queries have been grouped.
  std::vector<std::size_t> clusters_;
  std::vector<std::size_t> order_;
  std::vector<std::uint8_t> is_waiting_;
  std::atomic<std::size_t> waiting_count_ = 0;
  std::atomic<std::size_t> compared_ = 0;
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
                           const SearchOptions& options, const WorkOptions& work,
                           SearchManner manner) {
  check_search(snapshot.space.dim, queries, options);
  snapshot.space.check_file();
  Neighbours answers = padded_answers(queries.rows(), options.k);
  const Batch batch(snapshot, queries, options, answers);
  answers.distance_count = Search(batch, profile, manner).run(work);
  return answers;
}

Explanation explain_search(const Snapshot& snapshot, Profile profile, VectorsView query,
                           const SearchOptions& options) {
  if (query.rows() != 1)
    throw InvalidArgument(text("explain takes one query, but there are ", query.rows()));
  Explanation explanation;
  const auto began = std::chrono::steady_clock::now();
  explanation.compared =
      search_snapshot(snapshot, profile, query, options, {1}, {.stages = &explanation.stages})
          .distance_count;
  explanation.seconds =
      std::chrono::duration<double>(std::chrono::steady_clock::now() - began).count();
  return explanation;
}

}  // namespace vecmend
