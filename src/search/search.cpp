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
#include "search/shared_scan.h"
#include "support/lease.h"
#include "support/text.h"
#include "vecmend/error.h"

namespace vecmend {
namespace {

constexpr std::size_t kMaxK = std::size_t{1} << 24;

constexpr std::size_t kQueriesPerTask = 8;
/// The queries of a task share full sifts. Few need one, so where there are such, a task has up to
/// this many, and this many results in all. Each thread still gets a few tasks.
constexpr std::size_t kMostQueriesPerTask = 1024;
constexpr std::size_t kMostResultsPerTask = 65536;
constexpr std::size_t kTasksPerThread = 4;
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
  SearchMemory memory;
  /// The queries that wait for a full sift, and their rows.
  FullSift put_off;
  std::vector<std::size_t> rows_put_off;
};

/// Answers a batch. Each query first tries its own walk, and those that need a scan then share one.
class Search {
 public:
  Search(const Batch& batch, Profile profile, bool may_share)
      : batch_(batch),
        snapshot_(batch.snapshot()),
        slots_(*snapshot_.slots),
        options_(batch.options()),
        profile_(profile),
        shares_scans_(may_share && can_share_scans(batch)),
        router_(snapshot_, profile, options_, shares_scans_),
        selection_(slots_, options_.filter,
                   static_cast<double>(batch.rows()) * router_.walk_length() >
                       static_cast<double>(slots_.live())) {}

  /// Returns how many vectors it compared the queries with.
  std::size_t run(const WorkOptions& work) {
    const bool multiplies = is_exhaustive_ && shares_scans_ && can_multiply(batch_);
    std::vector<std::size_t> waiting;
    if (multiplies || (!is_exhaustive_ && shares_scans_ && router_.always_scans(selection_))) {
      waiting.resize(batch_.rows());
      std::iota(waiting.begin(), waiting.end(), 0);
    } else {
      waiting = answer_each(work);
    }
    if (waiting.empty()) return compared_;
    const WorkOptions rest = last_part_of(work, waiting.size(), batch_.rows());
    if (waiting.size() < kFewestScannedTogether) {
      parallel_for(waiting.size(), rest, "searching", [&](std::size_t i) {
        answer_alone(waiting[i], selection_, &Router::walk_further);
      });
    } else {
      compared_ += multiplies ? answer_by_product(batch_, waiting, selection_, rest)
                              : answer_by_shared_scan(batch_, waiting, selection_, rest);
    }
    for (const std::size_t row : waiting) mend_repeats(row);
    return compared_;
  }

 private:
  using Way = decltype(&Router::walk);

  /// Returns the rows that are left waiting for a shared scan.
  std::vector<std::size_t> answer_each(const WorkOptions& work) {
    group_by_cluster(work);
    if (shares_scans_) is_waiting_.resize(batch_.rows());
    const WorkOptions counted = without_deferred(work, waiting_count_);
    const auto answer_task = [this](std::size_t first, std::size_t last) { answer(first, last); };
    parallel_ranges(batch_.rows(), task_size(work), counted, "searching", std::cref(answer_task));
    std::vector<std::size_t> waiting;
    for (std::size_t row = 0; waiting.size() < waiting_count_; ++row) {
      if (is_waiting_[row] != 0) waiting.push_back(row);
    }
    return waiting;
  }

  [[nodiscard]] std::size_t task_size(const WorkOptions& work) const {
    if (batch_.rows() <= kQueriesPerTask || is_exhaustive_ || options_.ef ||
        !selection_.admits_all() || !FullSift::suits(snapshot_, options_.k))
      return kQueriesPerTask;
    const std::size_t threads = thread_count(work);
    const std::size_t share = batch_.rows() / (threads > 1 ? kTasksPerThread * threads : 1);
    return std::clamp(std::min(share, kMostResultsPerTask / options_.k), kQueriesPerTask,
                      kMostQueriesPerTask);
  }

  /// Puts the queries that share a shortlist next to each other, so that it stays in the cache.
  void group_by_cluster(const WorkOptions& work) {
    if (!snapshot_.shortlists || is_exhaustive_) return;
    const PopularNodes& popular = snapshot_.shortlists->popular();
    if (popular.lists.size() < 2 || batch_.rows() < popular.lists.size()) return;
    clusters_.resize(batch_.rows());
    parallel_ranges(batch_.rows(), kQueriesPerGrouping, {work.threads}, "searching",
                    [&](std::size_t first, std::size_t last) {
                      const Lease<Scratch> scratch;
                      for (std::size_t row = first; row < last; ++row)
                        clusters_[row] = snapshot_.shortlists->cluster_of(read(row, *scratch));
                    });
    std::vector<std::size_t> places(popular.lists.size() + 1);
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
    scratch->memory.compared = 0;
    scratch->memory.put_off = &scratch->put_off;
    scratch->put_off.clear();
    scratch->rows_put_off.clear();
    for (std::size_t place = first; place < last; place += kQueriesPerTask) {
      answer_few(place, std::min(place + kQueriesPerTask, last), *scratch);
      if (scratch->put_off.size() >= FullSift::kMostAtOnce) answer_put_off(*scratch);
    }
    answer_put_off(*scratch);
    compared_ += scratch->memory.compared;
  }

  void answer_few(std::size_t first, std::size_t last, Scratch& scratch) {
    const auto row_at = [this](std::size_t place) {
      return order_.empty() ? place : order_[place];
    };
    for (std::size_t place = first; place < last; ++place)
      scratch.probes[place - first].aim(snapshot_.space, read(row_at(place), scratch));
    for (std::size_t place = first; place < last; ++place) {
      const std::size_t row = row_at(place);
      Probe& probe = scratch.probes[place - first];
      scratch.memory.cluster = order_.empty() ? std::nullopt : std::optional(clusters_[row]);
      scratch.excluded.assign(batch_.excluded_from(row));
      const Admission admission{slots_, selection_, scratch.excluded};
      const bool answered = walk(router_, &Router::walk, row, probe, admission, scratch.memory);
      if (scratch.put_off.size() > scratch.rows_put_off.size()) {
        scratch.rows_put_off.push_back(row);
        continue;
      }
      if (!answered && shares_scans_) {
        is_waiting_[row] = 1;
        ++waiting_count_;
        continue;
      }
      if (!answered) {
        router_.scan(probe, admission, scratch.memory);
        batch_.write(row, scratch.memory.hits);
      }
      mend_repeats(row);
    }
  }

  void answer_put_off(Scratch& scratch) {
    if (scratch.rows_put_off.empty()) return;
    const Shortlists& lists = *snapshot_.shortlists;
    std::vector<Hit>& hits = scratch.memory.hits;
    Probe& probe = scratch.probes[0];
    scratch.put_off.run(lists);
    for (std::size_t place = 0; place < scratch.rows_put_off.size(); ++place) {
      const std::size_t row = scratch.rows_put_off[place];
      probe.aim(snapshot_.space, read(row, scratch));
      scratch.excluded.assign(batch_.excluded_from(row));
      const Admission admission{slots_, selection_, scratch.excluded};
      const std::size_t compared =
          scratch.put_off.answer(place, lists, probe, &admission, options_.k, hits);
      scratch.memory.compared += compared;
      if (compared == 0 || !batch_.write_with_copies(row, admission, hits))
        answer_alone(row, selection_);
      mend_repeats(row);
    }
    scratch.put_off.clear();
    scratch.rows_put_off.clear();
  }

  /// Returns false if the query needs a scan.
  bool walk(const Router& router, Way way, std::size_t row, Probe& probe,
            const Admission& admission, SearchMemory& memory) const {
    for (int tries = 0;; ++tries) {
      const std::size_t began = slots_.finished_replacements();
      if (!(router.*way)(probe, admission, memory) ||
          !batch_.write_with_copies(row, admission, memory.hits))
        return false;
      // A walk may pass an id's new slot before it is live, and its old one after.
      if (memory.spent == 0 || tries == kMostRetries || !met_a_move(memory.walk, began))
        return true;
    }
  }

  /// As if it were the only query, which makes a scan dear and so allows it a longer walk.
  void answer_alone(std::size_t row, const Selection& selection, Way way = &Router::walk) {
    const Lease<Scratch> scratch;
    Space space = snapshot_.space;
    if (is_exhaustive_ && space.vectors) space.codes = nullptr;
    Probe& probe = scratch->probes[0];
    probe.aim(space, read(row, *scratch));
    scratch->excluded.assign(batch_.excluded_from(row));
    SearchMemory& memory = scratch->memory;
    memory.compared = 0;
    memory.cluster = std::nullopt;
    memory.put_off = nullptr;
    const Admission admission{slots_, selection, scratch->excluded};
    if (is_exhaustive_ ||
        !walk(Router(snapshot_, profile_, options_, false), way, row, probe, admission, memory)) {
      router_.scan(probe, admission, memory);
      batch_.write(row, memory.hits);
    }
    compared_ += memory.compared;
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
  Profile profile_;
  std::size_t replacements_ = slots_.finished_replacements();
  bool shares_scans_;
  Router router_;
  Selection selection_;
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

Neighbours search(const Snapshot& snapshot, Profile profile, VectorsView queries,
                  const SearchOptions& options, const WorkOptions& work, bool may_share) {
  check_search(snapshot.space.dim, queries, options);
  snapshot.space.check_file();
  Neighbours answers = padded_answers(queries.rows(), options.k);
  const Batch batch(snapshot, queries, options, answers);
  answers.distance_count = Search(batch, profile, may_share).run(work);
  return answers;
}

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
  return search(snapshot, profile, queries, options, work, true);
}

Neighbours search_each(const Snapshot& snapshot, Profile profile, VectorsView queries,
                       const SearchOptions& options, const WorkOptions& work) {
  return search(snapshot, profile, queries, options, work, false);
}

}  // namespace vecmend
