#include "collection/ledger.h"

#include <cerrno>
#include <exception>
#include <utility>

#include "collection/draft.h"
#include "support/text.h"

namespace vecmend {

std::size_t Ledger::open() {
  RecordsFile::absorb_log(folder);
  Recovered found = recover(folder, true);
  const auto view = std::make_shared<const View>(std::move(found.view));
  header_ = found.header;
  shunned_ = shared(std::move(found.strays));
  next_row_ = view->backlog.next_row;
  publish(view, nullptr);
  const std::optional<Journal>& journal = view->files->journal;
  if (!journal) {
    save_everything();
    return 0;
  }
  if (journal->status().size > header_.sealed) {
    Journal::Header header = header_;
    header.sealed = view->backlog.end;
    journal->cut(header.sealed);
    journal->sync();
    write_header(*journal, header);
  }
  // The last writer may have been killed before it could put its new database's name on disk.
  owes_folder_sync_ = true;
  const std::int64_t generation = view->files->facts().generation;
  if (folder.has(journal_name(generation - 1)) || folder.has(index_name(generation - 1)))
    folder.sync();
  folder.remove_stale_files(generation, true);
  return found.unsaved;
}

void Ledger::close() noexcept {
  try {
    const std::lock_guard lock(committing_);
    const SharedView view = latest();
    const Journal& journal = view->files->journal.value();
    check_is_own(*view);
    if (journal.status().size == header_.sealed) return;
    write_header(journal, header_);
    journal.cut(header_.sealed);
  } catch (const std::exception&) {
    return;  // the next opening finds that write whole, or not at all
  }
}

void Ledger::check_is_own() const {
  const std::lock_guard lock(committing_);
  check_is_own(*latest());
}

void Ledger::check_is_own(const View& view) const {
  const auto has_its_journal = [&](const Journal& journal) {
    const FileStatus status = journal.status();
    return is_same_file(status, status_of(journal.name())) && status.size >= view.backlog.end;
  };
  const Generation& files = *view.files;
  if (lock_.holds() && files.records.is_in(folder.path()) &&
      (!files.journal || has_its_journal(*files.journal)))
    return;
  throw IoError(text(folder.name().string(),
                     ": the collection's files were removed or replaced while it was open, so it "
                     "can keep no more writes; open it again"),
                kFolderIsStale);
}

void Ledger::write_header(const Journal& journal, const Journal::Header& header) {
  journal.write_header(header);
  header_ = header;
}

// The seal needs no sync of its own, since an opening takes whole frames that lack one.
void Ledger::commit(const std::function<Journal::Frame(const Journal&, std::uint64_t)>& write,
                    std::shared_ptr<Index> index) {
  const std::lock_guard lock(committing_);
  const SharedView old = latest();
  const Journal& journal = old->files->journal.value();
  const auto next = std::make_shared<View>(*old);
  next->index = std::move(index);
  check_is_own(*old);
  if (owes_folder_sync_) folder.sync();
  owes_folder_sync_ = false;
  SharedBitmap freed;
  try {
    const Journal::Frame frame = write(journal, old->backlog.end);
    next->apply(frame);
    if (next->index == old->index) freed = shared(frame.change.freed_rows());
    journal.sync();
    check_is_own(*next);
    Journal::Header header = header_;
    header.sealed = frame.end;
    write_header(journal, header);
  } catch (...) {
    try {
      journal.cut(old->backlog.end);
    } catch (const IoError&) {
      // The next write goes over it.
    }
    throw;
  }
  publish(next, std::move(freed));
}

void Ledger::commit_settings(const CollectionOptions& settings) {
  const std::lock_guard lock(committing_);
  const auto next = std::make_shared<View>(*latest());
  next->settings = settings;
  check_is_own(*next);
  const Journal& journal = next->files->journal.value();
  Journal::Header header = header_;
  header.recall = settings.recall.value();
  header.keeps_queries = settings.keep_queries.value() ? 1 : 0;
  journal.write_header(header);
  try {
    journal.sync();
  } catch (const IoError&) {
    journal.write_header(header_);
    throw;
  }
  header_ = header;
  publish(next, nullptr);
}

void Ledger::adopt(std::shared_ptr<Index> index) {
  const std::lock_guard lock(committing_);
  const auto next = std::make_shared<View>(*latest());
  next->index = std::move(index);
  publish(next, nullptr);
}

std::function<Row()> Ledger::unused_rows(const View& view) {
  const std::lock_guard lock(committing_);
  return [this, &view, shunned = shunned_] {
    while (view.catalog.knows(next_row_) || shunned->contains(next_row_) ||
           view.index->contains(next_row_))
      ++next_row_;
    return next_row_++;
  };
}

void Ledger::save_index() {
  check_is_own();
  SharedView view = latest();
  ReplacingFile file(folder.path(index_name(view->files->facts().generation)));
  os().copy_access(folder.path(kRecordsName), file.descriptor().number());
  write_index_to(file, *view->index);
  const std::lock_guard lock(committing_);
  view = latest();
  check_is_own(*view);
  file.commit();
  Journal::Header header = header_;
  ++header.saves;
  write_header(view->files->journal.value(), header);
}

// Writers go on until the last step, which copies what they have added meanwhile.
void Ledger::save_everything(bool is_erased, const std::optional<std::string>& language) {
  check_is_own();
  SharedView view = latest();
  RecordsFacts facts = facts_of(*view, view->files->facts().generation + 1);
  facts.holds_removed = facts.holds_removed && !is_erased;
  if (language) facts.settings.language = language;
  Draft draft(folder, facts, folder.path(kRecordsName));
  draft.write_index(*view->index);
  const RecordsAt saved = *view;
  view.reset();
  draft.write_records(&saved);
  check_is_own();
  draft.name_derived_files();
  RecordsAt records(draft.files(), Segment::open(folder.path(catalog_name(facts.generation))));

  std::unique_lock lock(committing_);
  const auto next = std::make_shared<View>(*latest());
  next->settings.language = facts.settings.language;
  facts.settings = next->settings;
  Journal::Header header = Journal::Header::of(facts);
  header.sealed += next->backlog.end - saved.backlog.end;
  if (saved.files->journal)
    saved.files->journal->copy_frames(saved.backlog.end, next->backlog.end,
                                      records.files->journal.value());
  records.replay(header.sealed, false, {});
  check_is_own(*next);
  static_cast<RecordsAt&>(*next) = std::move(records);
  std::exception_ptr unsynced;
  try {
    draft.commit(header);
  } catch (...) {
    if (!draft.is_in_force()) throw;
    unsynced = std::current_exception();
  }
  header_ = header;
  shunned_ = saved.catalog.parts()[0].segment->rows();
  owes_folder_sync_ = unsynced != nullptr;
  publish(next, nullptr);
  lock.unlock();
  if (unsynced) std::rethrow_exception(unsynced);
  const bool is_tidy =
      folder.remove_stale_files(facts.generation, is_erased || !saved.files->journal);
  if (!is_erased) return;
  if (!is_tidy) throw_io_error(folder.name().string(), "remove an old file");
  folder.sync();
}

}  // namespace vecmend
