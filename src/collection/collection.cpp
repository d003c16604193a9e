#include "vecmend/collection.h"

#include <atomic>
#include <cerrno>
#include <utility>

#include "collection/backup.h"
#include "collection/filtering.h"
#include "collection/follower.h"
#include "collection/metadata.h"
#include "collection/selected.h"
#include "collection/settings.h"
#include "collection/staged_search.h"
#include "collection/writers.h"
#include "support/text.h"

namespace vecmend {
namespace {

void check_batch(const View& view, const RecordBatch& batch, WriteMode mode) {
  const std::size_t rows = batch.vectors.rows();
  if (rows != batch.keys.size() && !(mode == WriteMode::kUpdate && rows == 0))
    throw InvalidArgument(text("there are ", batch.keys.size(), " keys for ", rows, " vectors"));
  batch.vectors.check(view.settings.dim.value(), "vectors");
  check_records(batch);
}

}  // namespace

/// A forked child leaves what it has inherited alone, since a thread that it lacks may hold its
/// locks. It opens a reader anew, and is refused a writer.
class Collection::Opening {
  /// An opened collection, and the process that may use it.
  struct Tenure {
    std::shared_ptr<Opened> opened;
    /// The same, unless it is only for reading.
    Writer* writer = nullptr;
    std::int64_t process = os().process_id();
  };

 public:
  Opening(const std::filesystem::path& folder, const CollectionOptions& options)
      : options_(options),
        tenure_(new Tenure(options.read_only ? open_to_read(folder, options)
                                             : open_to_write(folder, options))) {}
  ~Opening() {
    if (const Tenure* tenure = tenure_; tenure->process == os().process_id()) delete tenure;
  }
  Opening(const Opening&) = delete;
  Opening& operator=(const Opening&) = delete;

  [[nodiscard]] bool is_read_only() const { return options_.read_only; }

  /// Returns `call(opened)`.
  auto read(const auto& call) {
    Opened& opened = *tenure().opened;
    return opened.folder.naming_errors([&] { return call(opened); });
  }

  /// Returns `call(writer)`.
  auto write(const auto& call) {
    Writer* writer = tenure().writer;
    if (writer == nullptr)
      throw IoError(
          text(tenure().opened->folder.name().string(), ": the collection was opened read-only"),
          EROFS);
    return writer->folder.naming_errors([&] { return call(*writer); });
  }

 private:
  static Tenure open_to_read(const std::filesystem::path& folder,
                             const CollectionOptions& options) {
    const std::optional<CollectionOptions> kept = Collection::options_of(folder);
    if (!kept)
      throw IoError(text(folder.string(), ": there is no collection here to read"), ENOENT);
    amended(*kept, options);
    return {std::make_shared<Follower>(Folder(folder), options.recall, options.language)};
  }

  static Tenure open_to_write(const std::filesystem::path& folder,
                              const CollectionOptions& options) {
    const std::shared_ptr<Writer> writer = writer_of(folder, options);
    return {writer, writer.get()};
  }

  const Tenure& tenure() {
    const Tenure* inherited = tenure_;
    if (inherited->process == os().process_id()) return *inherited;
    if (inherited->writer != nullptr)
      throw Error(
          "a collection that is open for writing cannot be used in a forked child; open it "
          "there read-only, or write through `vecmend serve`");
    const Tenure* own = new Tenure(open_to_read(inherited->opened->folder.name(), options_));
    if (!tenure_.compare_exchange_strong(inherited, own)) delete own;
    return *tenure_;
  }

  CollectionOptions options_;
  std::atomic<const Tenure*> tenure_;
};

std::optional<CollectionOptions> Collection::options_of(const std::filesystem::path& folder) {
  if (const auto status = status_of(folder); !status || status->kind != FileStatus::Kind::kFolder)
    return std::nullopt;
  const Folder held(folder);
  return held.naming_errors([&] { return settings_in(held); });
}

Collection::Collection(const std::filesystem::path& folder, const CollectionOptions& options)
    : opening_(std::make_unique<Opening>(folder, options)) {
  if (!options.read_only) configure(options);
}

Collection::Collection(Collection&& other) noexcept = default;
Collection& Collection::operator=(Collection&& other) noexcept = default;
Collection::~Collection() = default;

void Collection::upsert(const RecordBatch& batch, WriteMode mode, const WorkOptions& work) {
  opening_->write([&](Writer& writer) {
    check_batch(*writer.view(), batch, mode);
    writer.upsert(batch, mode, false, work);
  });
}

void Collection::update(const RecordBatch& batch, const WorkOptions& work) {
  opening_->write([&](Writer& writer) {
    check_batch(*writer.view(), batch, WriteMode::kUpdate);
    writer.upsert(batch, WriteMode::kUpdate, true, work);
  });
}

std::size_t Collection::remove(const Selector& selector, std::size_t limit) {
  if (!selector.keys && selector.where.empty())
    throw InvalidArgument("say what to delete, with keys or a filter that has a test");
  return opening_->write([&](Writer& writer) { return writer.remove(selector, limit); });
}

Records Collection::get(const Selector& selector, const GetOptions& options) const {
  return opening_->read([&](Opened& opened) {
    const SharedView view = opened.view();
    return view->fill(list_entries(*view, selector, options), options.parts);
  });
}

std::size_t Collection::count(const Selector& selector) const {
  return opening_->read([&](Opened& opened) { return select(*opened.view(), selector).size(); });
}

std::vector<Records> Collection::search(VectorsView queries, const QueryOptions& options,
                                        const WorkOptions& work) const {
  return opening_->read([&](Opened& opened) {
    const auto [view, answers] = answer_queries(opened, queries, options, work);
    return fill_answers(*view, answers, options.parts);
  });
}

Matches Collection::match(VectorsView queries, const QueryOptions& options,
                          const WorkOptions& work) const {
  return opening_->read([&](Opened& opened) {
    const auto [view, answers] = answer_queries(opened, queries, options, work);
    std::vector<Entry> entries;
    for (const Answer& answer : answers)
      entries.insert(entries.end(), answer.entries.begin(), answer.entries.end());
    return Matches{fill_answers(*view, answers, options.parts),
                   opened.read_later(view, std::move(entries))};
  });
}

Explanation Collection::explain(VectorsView query, const QueryOptions& options) const {
  return opening_->read([&](Opened& opened) { return explain_query(opened, query, options); });
}

Relevance Collection::evaluate(std::span<const Judgements> judgements, VectorsView queries,
                               const QueryOptions& options, const WorkOptions& work) const {
  QueryOptions keys_only = options;
  keys_only.parts = {false, false, false};
  std::vector<std::vector<std::string>> rankings;
  for (Records& answer : search(queries, keys_only, work))
    rankings.push_back(std::move(answer.keys));
  return judge(rankings, judgements, options.k);
}

void Collection::with_selection(const Selector& among,
                                const std::optional<std::string>& sparse_field,
                                const std::function<void(const SelectedRecords&)>& use) const {
  opening_->read([&](Opened& opened) { use(Selected(opened, among, sparse_field)); });
}

VerifyReport Collection::verify() const {
  return opening_->read([](Opened& opened) { return opened.view()->verify(); });
}

RepairReport Collection::repair(VectorsView queries, const RepairOptions& options,
                                const WorkOptions& work) {
  return opening_->write([&](Writer& writer) { return writer.repair(queries, options, work); });
}

void Collection::checkpoint() {
  opening_->write([](Writer& writer) { writer.checkpoint(); });
}

void Collection::backup(const std::filesystem::path& folder) const {
  opening_->read([&](Opened& opened) { back_up(opened, folder); });
}

void Collection::erase(bool queries, const WorkOptions& work) {
  opening_->write([&](Writer& writer) { writer.erase(queries, work); });
}

void Collection::configure(const CollectionOptions& options) {
  opening_->write([&](Writer& writer) { writer.configure(options); });
}

CollectionOptions Collection::options() const {
  CollectionOptions settings =
      opening_->read([](Opened& opened) { return opened.view()->settings; });
  settings.read_only = opening_->is_read_only();
  return settings;
}

std::size_t Collection::size() const {
  return opening_->read([](Opened& opened) { return opened.view()->catalog.size(); });
}

CollectionStats Collection::stats() const {
  return opening_->read([](Opened& opened) {
    CollectionStats stats = opened.view()->stats();
    opened.describe(stats);
    stats.memory_bytes += opened.postings.memory_bytes();
    return stats;
  });
}

}  // namespace vecmend
