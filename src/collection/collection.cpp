#include "vecmend/collection.h"

#include <atomic>
#include <cerrno>
#include <utility>

#include "collection/checkpointer.h"
#include "collection/folder.h"
#include "collection/folder_lock.h"
#include "collection/metadata.h"
#include "collection/plan.h"
#include "collection/reading.h"
#include "platform/system.h"
#include "platform/turn_lock.h"
#include "support/text.h"

namespace vecmend {
namespace {

/// A smaller collection is scanned, so it has nothing to learn and needs no thread for it.
constexpr std::size_t kFewestToLearn = 500;
constexpr std::size_t kSearchesPerRestart = 1024;

/// `settings`, with what `options` may change.
CollectionOptions amended(CollectionOptions settings, const CollectionOptions& options) {
  const auto check_same = [](std::string_view name, const auto& kept, const auto& given,
                             auto show) {
    if (given && given != kept)
      throw InvalidArgument(
          text("the collection's ", name, " is ", show(*kept), ", not ", show(*given)));
  };
  check_same("dimension", settings.dim, options.dim, std::identity());
  check_same("metric", settings.metric, options.metric,
             [](Metric metric) { return to_string(metric); });
  check_same("storage", settings.storage, options.storage,
             [](Storage storage) { return to_string(storage); });
  if (options.recall) settings.recall = options.recall;
  if (options.keep_queries) settings.keep_queries = options.keep_queries;
  if (!(settings.recall > 0 && settings.recall <= 1))
    throw InvalidArgument(
        text("recall must be above 0 and at most 1, not ", settings.recall.value()));
  return settings;
}

CollectionOptions new_settings(const std::filesystem::path& folder,
                               const CollectionOptions& options) {
  if (!options.dim)
    throw InvalidArgument(
        text(folder.string(), ": there is no collection here; give dim to create one"));
  if (options.storage == Storage::kCodes)
    throw InvalidArgument("a collection's storage is float32, float16 or disk");
  const Metric metric = options.metric.value_or(Metric::kCosine);
  const Index trial(*options.dim, metric);
  return amended({options.dim, metric, options.storage.value_or(Storage::kFloat32), 0.95, true},
                 options);
}

/// A new collection would delete any index that it found in its folder.
void refuse_orphaned_index(const std::filesystem::path& folder, std::string_view cause) {
  std::error_code error;
  for (const auto& entry : std::filesystem::directory_iterator(folder, error)) {
    if (entry.path().filename().string().starts_with("index-") &&
        entry.path().extension() == ".vmi")
      throw FormatError(
          text(folder.string(), ": the collection is damaged: its ", Store::kFileName, " ", cause));
  }
}

/// It refuses bad options before anything is made.
std::filesystem::path checked_folder(const std::filesystem::path& folder,
                                     const CollectionOptions& options) {
  if (std::error_code error; !std::filesystem::exists(folder / Store::kFileName, error) && !error) {
    refuse_orphaned_index(folder, "is missing");
    new_settings(folder, options);
  }
  return (std::filesystem::absolute(folder) / "").parent_path();
}

CollectionOptions open_settings(const std::filesystem::path& folder, Store& store,
                                const CollectionOptions& options) {
  const std::optional<CollectionOptions> kept = store.settings();
  if (kept) return amended(*kept, {options.dim, options.metric, options.storage});
  refuse_orphaned_index(folder, "is empty");
  const CollectionOptions settings = new_settings(folder, options);
  store.write_settings(settings);
  sync_folder(folder, folder.string());
  return settings;
}

Recovered open_records(const std::filesystem::path& folder, const CollectionOptions& settings,
                       Store& store, Catalog& catalog) {
  Store::Reader(store).for_each_record([&](const StoredRecord& record) { catalog.put(record); });
  catalog.finish_opening(store.last_serial());
  return recover_index(folder, settings, store, catalog);
}

}  // namespace

struct Collection::Inside {
  Inside(const std::filesystem::path& path, const CollectionOptions& options)
      : folder(checked_folder(path, options)),
        folder_lock(folder),
        store(folder),
        settings(open_settings(folder, store, options)),
        recovered(open_records(folder, settings, store, catalog)),
        checkpointer(folder, index, store, catalog.serial(), recovered.changes) {
    // A change of this setting may have been cut short before the index was saved.
    owes_erasure = settings.keep_queries == false && index.stats().logged_queries > 0;
    apply_keep_queries(settings.keep_queries == true);
    if (owes_erasure) erase(true, {});
  }

  void apply_keep_queries(bool keeps) {
    const std::size_t capacity = keeps ? IndexOptions().log_capacity : 0;
    if (index.options().log_capacity != capacity) index.set_log_capacity(capacity);
  }

  Reading reading() { return {index, store, catalog, commit_lock, catalog_lock}; }

  CollectionOptions current_settings() {
    const std::lock_guard lock(settings_mutex);
    return settings;
  }

  /// `vectors` has one for each row that is filled.
  void make(const Change& change, VectorsView vectors, const WorkOptions& work) {
    if (change.old_records.empty() && change.new_records.empty()) return;
    try {
      if (vectors.rows() > 0) index.add(vectors, change.filled_rows, work);
      store.write(change, vectors, [&](const std::function<void()>& commit) {
        const std::lock_guard commits(commit_lock);
        commit();
        const std::lock_guard lock(catalog_lock);
        is_torn = true;
        catalog.apply(change);
        is_torn = false;
      });
    } catch (...) {
      if (!is_torn) drop(change.filled_rows, work.threads);
      throw;
    }
    drop(change.freed_rows, work.threads);
    checkpointer.note_write(change.serial, change.filled_rows.size() + change.freed_rows.size());
  }

  /// Searches pass over any vector that this leaves behind, and opening removes it.
  void drop(const std::vector<Id>& rows, std::size_t threads) noexcept {
    try {
      std::vector<Id> present = rows;
      std::erase_if(present, [this](Id row) { return !index.contains(row); });
      if (!present.empty()) index.remove(present, {threads});
    } catch (const std::exception&) {
      return;
    }
  }

  void start_learning() {
    // A full disk, or want of memory, ends the learner. Starting one that runs does nothing.
    const bool is_due = ++searches % kSearchesPerRestart == 0;
    if ((is_learning && !is_due) || index.size() <= kFewestToLearn) return;
    const std::lock_guard lock(settings_mutex);
    if (settings.keep_queries == true && !is_erasing) index.start_learning();
    is_learning = !is_erasing;
  }

  void erase(bool queries, const WorkOptions& work) {
    if (queries) {
      // Queries that wait to be learnt must go too.
      std::unique_lock lock(settings_mutex);
      is_erasing = true;
      lock.unlock();
      try {
        index.stop_learning();
      } catch (const std::exception&) {
        // Why it had stopped no longer matters.
      }
      is_learning = false;
      is_erasing = false;
      index.clear_log();
    }
    std::vector<Id> strays = index.ids();
    std::erase_if(strays, [this](Id row) { return catalog.at(row) != nullptr; });
    index.remove(strays, work);
    index.compact(work);
    checkpointer.checkpoint_now();
    const auto no_backup = checkpointer.hold();
    store.scrub();
    owes_erasure = owes_erasure && !queries;
  }

  const std::int64_t process = os().process_id();
  const std::filesystem::path folder;
  FolderLock folder_lock;
  Store store;
  std::mutex settings_mutex;
  CollectionOptions settings;
  Catalog catalog;
  Recovered recovered;
  Index& index = recovered.index;
  Checkpointer checkpointer;
  TurnLock turn;
  FairLock commit_lock;
  FairLock catalog_lock;
  /// Whether queries that are no longer to be kept may still lie in the folder. Guarded by `turn`.
  bool owes_erasure = false;
  std::atomic<std::size_t> searches = 0;
  std::atomic<bool> is_learning = false;
  std::atomic<bool> is_erasing = false;
  /// Whether memory ran out between a commit and the end of its change to the catalog.
  std::atomic<bool> is_torn = false;
};

Collection::Collection(const std::filesystem::path& folder, const CollectionOptions& options)
    : inside_(std::make_unique<Inside>(folder, options)) {
  configure(options);
}

Collection::Collection(Collection&& other) noexcept = default;

Collection& Collection::operator=(Collection&& other) noexcept {
  const Collection old(std::move(*this));
  inside_ = std::move(other.inside_);
  return *this;
}

// Closing the database in a forked child would harm the parent's.
Collection::~Collection() {
  if (inside_ && inside_->process != os().process_id())
    static_cast<void>(inside_.release());  // NOLINT(bugprone-unused-return-value)
}

Collection::Inside& Collection::inside() const {
  if (inside_->process != os().process_id())
    throw Error("a collection cannot be used in a forked child; share it through `vecmend serve`");
  if (inside_->is_torn) {
    const std::shared_lock lock(inside_->catalog_lock);
    if (inside_->is_torn)
      throw Error("memory ran out after a write was made; open the collection again");
  }
  return *inside_;
}

void Collection::upsert(const RecordBatch& batch, WriteMode mode, const WorkOptions& work) {
  Inside& in = inside();
  const VectorsView given = batch.vectors;
  if (given.rows() != batch.keys.size() && !(mode == WriteMode::kUpdate && given.rows() == 0))
    throw InvalidArgument(
        text("there are ", batch.keys.size(), " keys for ", given.rows(), " vectors"));
  given.check(in.index.dim(), "vectors");
  check_records(batch);
  const std::lock_guard turn(in.turn);
  const Change change = plan_upsert(inside().catalog, in.store, batch, mode, in.index.metric());
  if (change.sources.size() == given.rows()) return in.make(change, given, work);
  std::vector<float> picked(change.sources.size() * given.dim());
  for (std::size_t i = 0; i < change.sources.size(); ++i)
    given.read(change.sources[i], std::span(picked).subspan(i * given.dim()));
  in.make(change, {picked, given.dim()}, work);
}

std::size_t Collection::remove(const Selector& selector, std::size_t limit) {
  if (!selector.keys && selector.where.json().empty())
    throw InvalidArgument("say what to delete, with keys or a filter");
  Inside& in = inside();
  const std::lock_guard turn(in.turn);
  const std::vector<const Entry*> entries =
      inside().reading().list(selector, {.limit = limit, .in_stored_order = true});
  in.make(plan_removal(in.catalog, in.store, entries), {}, {});
  return entries.size();
}

Records Collection::get(const Selector& selector, const GetOptions& options) const {
  return inside().reading().get(selector, options);
}

std::vector<Records> Collection::search(VectorsView queries, const QueryOptions& options,
                                        const WorkOptions& work) const {
  Inside& in = inside();
  in.start_learning();
  const double recall = options.recall ? *options.recall : in.current_settings().recall.value();
  std::vector<Records> answers = in.reading().search(queries, options, recall, work);
  in.checkpointer.note_search();
  return answers;
}

RepairReport Collection::repair(VectorsView queries, const RepairOptions& options,
                                const WorkOptions& work) {
  const RepairReport report = inside().index.repair(queries, options, work);
  checkpoint();
  return report;
}

void Collection::checkpoint() {
  inside().checkpointer.checkpoint_now();
}

void Collection::backup(const std::filesystem::path& folder) const {
  Inside& in = inside();
  const auto no_checkpoint = in.checkpointer.hold();
  copy_folder(in.folder, in.store, folder);
}

void Collection::erase(bool queries, const WorkOptions& work) {
  const std::lock_guard turn(inside().turn);
  inside().erase(queries, work);
}

void Collection::configure(const CollectionOptions& options) {
  Inside& in = inside();
  const std::lock_guard turn(in.turn);
  const CollectionOptions old = in.current_settings();
  const CollectionOptions settings = amended(old, options);
  if (settings.recall != old.recall || settings.keep_queries != old.keep_queries) {
    in.store.write_settings(settings);
    const std::lock_guard lock(in.settings_mutex);
    in.settings = settings;
  }
  if (settings.keep_queries != old.keep_queries) {
    in.owes_erasure = settings.keep_queries == false;
    in.apply_keep_queries(settings.keep_queries == true);
    in.is_learning = false;
  }
  if (in.owes_erasure) in.erase(true, {});
}

CollectionOptions Collection::options() const {
  return inside().current_settings();
}

std::size_t Collection::size() const {
  Inside& in = inside();
  const std::shared_lock lock(in.catalog_lock);
  return in.catalog.size();
}

CollectionStats Collection::stats() const {
  CollectionStats stats;
  stats.index = inside().index.stats();
  inside().checkpointer.describe(stats);
  return stats;
}

}  // namespace vecmend
