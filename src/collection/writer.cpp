#include "collection/writer.h"

#include <algorithm>
#include <limits>
#include <thread>
#include <utility>

#include "collection/draft.h"
#include "collection/filtering.h"
#include "collection/searching.h"
#include "collection/settings.h"

namespace vecmend {
namespace {

/// A smaller collection is scanned, so it has nothing to learn.
constexpr std::size_t kFewestToLearn = 500;
constexpr std::size_t kSearchesPerRestart = 1024;
constexpr std::uint64_t kWholeReserve = std::numeric_limits<std::uint64_t>::max();
/// For the ends of files, and the blocks that a file system needs beside them.
constexpr std::uint64_t kSpareBytes = std::uint64_t{64} << 10;

/// A little over what a checkpoint writes, once so many more records have added so much text.
std::uint64_t checkpoint_bytes(const View& view, std::size_t records, std::uint64_t text_bytes) {
  // Edges, codes, inverted lists and the catalog.
  constexpr std::uint64_t kBytesPerRecord = 512;
  constexpr std::uint64_t kCodeBytesPerValue = 2;
  const std::uint64_t dim = view.settings.dim.value();
  const std::uint64_t value_bytes =
      kCodeBytesPerValue + (view.settings.storage == Storage::kFloat16 ? 2 : 4);
  const std::uint64_t all_text =
      view.files->records.bytes() + view.backlog.end - view.backlog.vector_bytes + text_bytes;
  return kSpareBytes + all_text + all_text / 4 +
         view.index->stats().logged_queries * dim * sizeof(std::int16_t) +
         (view.catalog.size() + records) * (dim * value_bytes + kBytesPerRecord);
}

void set_log_capacity(const View& view) {
  const std::size_t capacity = view.settings.keep_queries == true ? IndexOptions().log_capacity : 0;
  if (view.index->options().log_capacity != capacity) view.index->set_log_capacity(capacity);
}

void stop_learning(Index& index) noexcept {
  try {
    index.stop_learning();
  } catch (const std::exception&) {
    return;  // why it had stopped no longer matters
  }
}

}  // namespace

/// One write's turn. Declare it before any view, so that those have gone when it ends.
class Writer::Turn {
 public:
  explicit Turn(Writer& writer, std::size_t threads = 0) : writer_(writer), held_(writer.turn_) {
    writer.threads_ = threads;
    writer.checkpointer_.begin_write();
  }
  ~Turn() {
    writer_.retire();
    writer_.checkpointer_.end_write(std::exchange(writer_.changes_, 0));
  }
  Turn(const Turn&) = delete;
  Turn& operator=(const Turn&) = delete;

 private:
  Writer& writer_;
  std::lock_guard<TurnLock> held_;
};

Writer::Writer(Folder held, const std::optional<CollectionOptions>& new_settings)
    : Ledger(std::move(held)),
      reserve_(folder),
      checkpointer_(*this, create_or_open(new_settings)) {
  // A change of this setting may have been cut short before the index was saved.
  const SharedView view = latest();
  owes_erasure_ = view->settings.keep_queries == false && view->index->stats().logged_queries > 0;
  set_log_capacity(*view);
  postings.allow_saving();
}

std::size_t Writer::create_or_open(const std::optional<CollectionOptions>& new_settings) {
  return folder.naming_errors([&] {
    if (new_settings && !settings_in(folder)) {
      RecordsFile::absorb_log(folder);
      create_collection(folder, *new_settings);
    }
    std::size_t unsaved = 0;
    with_reserve(kWholeReserve, [&] { unsaved = open(); });
    return unsaved;
  });
}

Writer::~Writer() {
  read_all_that_waits();
  stop_learning(*latest()->index);
  retire();
  checkpointer_.finish();
  close();
}

void Writer::with_reserve(std::uint64_t bytes, const std::function<void()>& call) {
  for (;; bytes = kWholeReserve) {
    try {
      return call();
    } catch (const IoError& error) {
      if (!is_out_of_room(error.error_number()) || !reserve_.spend(bytes)) throw;
    }
  }
}

void Writer::drop(Index& index, std::span<const Id> rows) {
  index.remove(rows, {threads_});
}

void Writer::upsert(const RecordBatch& batch, WriteMode mode, bool needs_keys,
                    const WorkOptions& work) {
  const Turn turn(*this, work.threads);
  const SharedView view = latest();
  for (const std::string& key : needs_keys ? batch.keys : std::span<const std::string>()) {
    if (!view->catalog.find(key)) throw_unknown_key("keys", key);
  }
  PlannedWrite planned = plan_upsert(*view, batch, mode, unused_rows(*view));
  if (planned.change.new_records.empty()) return;
  const VectorsView given = batch.vectors;
  if (planned.sources.size() == given.rows()) return write(*view, std::move(planned), given, work);
  const QuerySubset picked(given, {}, planned.sources);
  write(*view, std::move(planned), picked.queries(), work);
}

void Writer::write(const View& view, PlannedWrite planned, VectorsView vectors,
                   const WorkOptions& work) {
  const Change& change = planned.change;
  check_is_own();
  reserve_.cover(
      checkpoint_bytes(view, change.new_records.size() - change.old_rows.size(), planned.bytes));
  const std::vector<Id> filled(change.filled_rows.begin(), change.filled_rows.end());
  const std::size_t freed = planned.replaced.size() - std::ranges::count(planned.replaced, kNoId);
  const Drift drift = drift_.after(view, planned, vectors);
  const bool is_telling = drift.is_telling(view.catalog.size());
  const bool drops_log = is_telling && drift.has_left_the_log();
  std::shared_ptr<Index> index = view.index;
  try {
    if (wants_new_index(view, planned)) {
      index = build_new_index(view, planned, vectors, !drops_log, work);
    } else if (!filled.empty()) {
      if (drops_log) forget_queries();
      index->add(vectors, filled, work);
    }
    RecordReader reader(*view.files);
    commit(
        [&](const Journal& journal, std::uint64_t at) {
          return journal.write_frame(at, std::move(planned.change), vectors,
                                     [&](std::size_t number, StoredRecord& record) {
                                       planned.complete(number, record, reader);
                                     });
        },
        index);
  } catch (...) {
    drop_those_in(*view.index, filled);
    throw;
  }
  drift_ = is_telling ? Drift() : drift;
  changes_ = filled.size() + freed;
  if (index != view.index) is_learning_ = false;
}

std::size_t Writer::remove(const Selector& selector, std::size_t limit) {
  // Matching text may take long, so the filter runs before the turn. It runs again for what other
  // threads write meanwhile, and within the turn only if they keep on doing so.
  constexpr int kMostRoundsBeforeTurn = 3;
  StandingSelection selection(selector);
  for (int round = 0; round < kMostRoundsBeforeTurn && selection.catch_up(*latest());) ++round;

  const Turn turn(*this);
  const SharedView view = latest();
  selection.catch_up(*view);
  const std::vector<Entry> entries = selection.list(*view, limit);
  if (entries.empty()) return 0;
  Change change{view->catalog.serial() + 1};
  for (const Entry& entry : entries) change.old_rows.push_back(entry.row());
  with_reserve(kSpareBytes + entries.size() * sizeof(Row), [&] {
    commit([&](const Journal& journal,
               std::uint64_t at) { return journal.write_frame(at, change, {}); },
           view->index);
  });
  return changes_ = entries.size();
}

RepairReport Writer::repair(VectorsView queries, const RepairOptions& options,
                            const WorkOptions& work) {
  RepairReport report;
  {
    const Turn turn(*this, work.threads);
    check_is_own();
    report = latest()->index->repair(queries, options, work);
  }
  const auto held = checkpointer_.hold();
  checkpointer_.save(Checkpointer::Extent::kWhatIsDue);
  return report;
}

void Writer::checkpoint() {
  const auto held = checkpointer_.hold();
  checkpointer_.save(Checkpointer::Extent::kEverything);
}

void Writer::erase(bool queries, const WorkOptions& work) {
  const Turn turn(*this, work.threads);
  erase_in_turn(queries, work);
}

// Queries that wait to be learnt must go too.
void Writer::forget_queries() {
  const std::lock_guard lock(learning_);
  const std::shared_ptr<Index> index = latest()->index;
  stop_learning(*index);
  is_learning_ = false;
  index->clear_log();
}

void Writer::erase_in_turn(bool queries, const WorkOptions& work) {
  const auto held = checkpointer_.hold();
  check_is_own();
  postings.erase();
  // The reads that began before the last write still need its old vectors.
  while (!retire()) std::this_thread::sleep_for(std::chrono::milliseconds(1));
  const std::shared_ptr<Index> index = latest()->index;
  with_reserve(kWholeReserve, [&] {
    if (queries) forget_queries();
    std::vector<Id> strays = index->ids();
    std::erase_if(strays, [view = latest()](Id row) { return view->catalog.has(row); });
    index->remove(strays, work);
    index->compact(work);
    checkpointer_.save(Checkpointer::Extent::kErased);
  });
  owes_erasure_ = owes_erasure_ && !queries;
  reserve_.limit_to(checkpoint_bytes(*latest(), 0, 0));
  if (latest()->settings.storage != Storage::kDisk) return;
  // It holds its old file open, and so keeps that file's blocks.
  adopt(
      std::make_shared<Index>(load(folder.path(index_name(latest()->files->facts().generation)))));
  is_learning_ = false;
}

void Writer::configure(const CollectionOptions& options) {
  const auto changes = [&](const CollectionOptions& old) {
    const CollectionOptions settings = amended(old, options);
    return settings.recall != old.recall || settings.keep_queries != old.keep_queries ||
           settings.language != old.language;
  };
  if (!changes(latest()->settings) && !owes_erasure_) return;
  const Turn turn(*this);
  if (options.language && options.language != latest()->settings.language) {
    const auto held = checkpointer_.hold();
    save_everything(false, options.language);
  }
  const CollectionOptions old = latest()->settings;
  if (changes(old)) commit_settings(amended(old, options));
  if (const std::optional<bool> keeps = latest()->settings.keep_queries;
      keeps != old.keep_queries) {
    owes_erasure_ = keeps == false;
    set_log_capacity(*latest());
    is_learning_ = false;
  }
  if (owes_erasure_) erase_in_turn(true, {});
}

// A full disk, or want of memory, ends the learner. Starting one that runs does nothing.
void Writer::note_search(const View& view) {
  const bool is_due = ++searches_ % kSearchesPerRestart == 0;
  if (view.settings.keep_queries == false || view.catalog.size() <= kFewestToLearn) return;
  checkpointer_.note_search();
  if (is_learning_ && !is_due) return;
  const std::unique_lock lock(learning_, std::try_to_lock);
  const SharedView now = latest();
  if (!lock || now->settings.keep_queries == false) return;
  now->index->start_learning();
  is_learning_ = true;
}

}  // namespace vecmend
