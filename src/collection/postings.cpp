#include "collection/postings.h"

#include <algorithm>
#include <utility>

#include "collection/metadata.h"
#include "support/text.h"
#include "text/bm25.h"
#include "text/sparse.h"

namespace vecmend {
namespace {

constexpr std::string_view kPostingsExtension = ".vmp";

/// Takes the terms of one kind of index from records.
class Indexer {
 public:
  Indexer(const View& view, const std::optional<std::string>& sparse_field)
      : field_(sparse_field), analyzer_(view.settings.language.value()), reader_(*view.files) {}

  [[nodiscard]] std::string file_name() const {
    return field_ ? text("sparse-", std::hex, std::hash<std::string>()(*field_), kPostingsExtension)
                  : text("words", kPostingsExtension);
  }

  [[nodiscard]] std::string signature() {
    return field_ ? "sparse " + *field_ : analyzer_.signature();
  }

  /// Returns whether that changed the index.
  bool take(Entry entry, InvertedIndex& index) {
    const auto stamp = static_cast<InvertedIndex::Stamp>(entry.serial()) << 32 | entry.checksum();
    const DocumentNumber old = index.number_of(entry.row());
    if (old != 0 && index.stamp(old) == stamp) return false;
    index.remove(entry.row());
    const StoredRecord& record = reader_.read(entry);
    if (!field_) {
      if (record.document) put_text(index, analyzer_, entry.row(), stamp, *record.document);
    } else if (const auto vector = sparse_vector_in(metadata_from_json(record.metadata)[*field_])) {
      put_sparse(index, entry.row(), stamp, *vector);
    }
    return old != 0 || index.number_of(entry.row()) != 0;
  }

 private:
  const std::optional<std::string>& field_;
  Analyzer analyzer_;
  RecordReader reader_;
};

/// Returns how many documents that changed.
std::size_t catch_up(InvertedIndex& index, Serial since, const Catalog& catalog, Indexer& indexer,
                     const WorkOptions& work) {
  constexpr std::size_t kRecordsPerReport = 256;
  const std::vector<Row> gone = (index.rows() - catalog.rows()).rows();
  for (const Row row : gone) index.remove(row);
  std::size_t changes = gone.size();
  std::size_t seen = 0;
  catalog.for_each_written_after(since, [&](Entry entry) {
    if (++seen % kRecordsPerReport == 0 && work.progress)
      work.progress("indexing words", seen, catalog.size());
    changes += indexer.take(entry, index) ? 1 : 0;
  });
  index.compact();
  return changes;
}

/// It is empty if the file is missing, damaged or of other terms.
InvertedIndex load_postings(const Folder& folder, Indexer& indexer) try {
  const Source file(folder.path(indexer.file_name()));
  std::string bytes(file.size(), '\0');
  file.read(0, std::as_writable_bytes(std::span(bytes)));
  return InvertedIndex::read(indexer.signature(), bytes).value_or(InvertedIndex());
} catch (const Error&) {
  return {};
}

void save_postings(InvertedIndex& index, const Folder& folder, Indexer& indexer) try {
  index.compact(true);
  ReplacingFile file(folder.path(indexer.file_name()));
  os().copy_access(folder.path(kRecordsName), file.descriptor().number());
  index.write(indexer.signature(),
              [&file](std::string_view bytes) { file.write(std::as_bytes(std::span(bytes))); });
  file.commit();
} catch (const IoError&) {
  // A full disk must not fail a search, and nothing is lost.
}

}  // namespace

Postings::Pinned Postings::pin(const std::optional<std::string>& sparse_field,
                               const WorkOptions& work) {
  // A file is written again when that would save an eighth of the work of indexing everything.
  constexpr std::size_t kFewestUnsaved = 1000;
  constexpr std::size_t kSizePerUnsaved = 8;
  const std::lock_guard gate(gate_);
  SharedView view = latest_view_();
  Kept& kept = kept_[sparse_field];
  const std::string& language = view->settings.language.value();
  const auto should_save = [&] {
    return is_writers_ &&
           kept.unsaved >= std::max(kFewestUnsaved, kept.index.size() / kSizePerUnsaved);
  };
  // Other files may have another past, as when a reader's folder is restored from a backup.
  const bool has_same_files = kept.files.lock() == view->files;
  if (kept.language != language || !has_same_files || kept.serial != view->catalog.serial() ||
      should_save()) {
    const std::lock_guard lock(kept.use);
    Indexer indexer(*view, sparse_field);
    if (std::exchange(kept.language, {}) != language) {
      kept.index = load_postings(folder_, indexer);
      kept.serial = 0;
      kept.unsaved = 0;
    }
    if (!has_same_files) kept.serial = 0;
    kept.unsaved += catch_up(kept.index, kept.serial, view->catalog, indexer, work);
    kept.files = view->files;
    kept.serial = view->catalog.serial();
    if (should_save()) {
      save_postings(kept.index, folder_, indexer);
      kept.unsaved = 0;
    }
    kept.language = language;
    std::size_t bytes = 0;
    for (const auto& [field, one] : kept_) bytes += one.index.memory_bytes();
    memory_bytes_ = bytes;
  }
  return {std::move(view), kept.index, std::shared_lock(kept.use)};
}

void Postings::erase() {
  const std::lock_guard gate(gate_);
  std::error_code error;
  for (const auto& file : std::filesystem::directory_iterator(folder_.path(), error)) {
    if (!error && file.path().extension() == kPostingsExtension)
      std::filesystem::remove(file, error);
  }
  if (error)
    throw IoError(text(folder_.name().string(), ": cannot erase its postings: ", error.message()),
                  error.value());
  folder_.sync();
  for (auto& [field, kept] : kept_) kept.unsaved = kept.index.size();
}

}  // namespace vecmend
