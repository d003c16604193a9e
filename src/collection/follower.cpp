#include "collection/follower.h"

#include <cerrno>
#include <utility>

#include "collection/recovery.h"
#include "support/text.h"
#include "vecmend/hnswlib.h"

namespace vecmend {
namespace {

[[noreturn]] void throw_replaced(const Folder& folder) {
  throw IoError(text(folder.name().string(),
                     ": the collection was removed or replaced while it was open; open it again"),
                kFolderIsStale);
}

}  // namespace

Follower::Follower(Folder held, std::optional<double> recall, std::optional<std::string> language)
    : Opened(std::move(held)), recall_(recall), language_(std::move(language)) {
  folder.naming_errors([this] { reopen(); });
}

SharedView Follower::view() {
  std::unique_lock lock(following_);
  if (refresh()) {
    lock.unlock();
    retire();
  }
  return latest();
}

// The header is read first. If the database is the same after that, no write has gone to a newer
// journal.
bool Follower::refresh() {
  const SharedView old = latest();
  const std::optional<Journal>& journal = old->files->journal;
  const Journal::Header header = journal ? journal->read_header() : header_;
  if (!old->files->records.is_in(folder.name())) {
    if (!is_same_file(folder.status(), status_of(folder.name())) || !folder.has(kRecordsName))
      throw_replaced(folder);
    reopen();
  } else if (header.saves != header_.saves ||
             (is_ahead_ && journal &&
              !journal->has_frame(old->backlog.last, old->backlog.last_checksum))) {
    reopen();
  } else if (header == header_) {
    return false;
  } else {
    catch_up(*old, header);
  }
  return true;
}

void Follower::reopen() {
  folder.announce_reader();
  Recovered found = despite_checkpoints(folder, [this] { return recover(folder, false); });
  if (const SharedView old = latest()) {
    const RecordsFacts& was = old->files->facts();
    const RecordsFacts& is = found.view.files->facts();
    if ((was.version > 1 && was.identity != is.identity) || was.settings.dim != is.settings.dim)
      throw_replaced(folder);
  }
  if (recall_) found.view.settings.recall = recall_;
  if (language_) found.view.settings.language = language_;
  const bool is_ahead = found.view.backlog.end > found.header.sealed;
  publish(std::make_shared<const View>(std::move(found.view)), nullptr);
  header_ = found.header;
  is_ahead_ = is_ahead;
  unsaved_ = found.unsaved;
}

void Follower::catch_up(const View& old, const Journal::Header& header) {
  folder.announce_reader();  // which fails while the writer is looking
  const auto next = std::make_shared<View>(old);
  next->settings = settings_of(*old.files, header);
  if (recall_) next->settings.recall = recall_;
  if (language_) next->settings.language = language_;
  JournalledVectors journalled;
  Bitmap added;
  Bitmap freed;
  next->replay(header.sealed, false, [&](const Journal::Frame& frame) {
    journalled.note(frame);
    added.add(frame.change.filled_rows);
    freed |= frame.change.freed_rows();
  });
  added -= freed;
  journalled.add_to(*next->recent, *old.files, added);
  unsaved_ += added.size() + freed.size();
  added |= *old.recent_rows - freed;
  next->recent_rows = shared(std::move(added));
  publish(next, shared(std::move(freed)));
  header_ = header;
  is_ahead_ = next->backlog.end > header.sealed;
}

// Removing vectors would rewrite the graph, which is shared with other processes until it changes.
void Follower::drop(Index& index, std::span<const Id> rows) {
  if (&index == latest()->recent.get()) return index.remove(rows);
  hnswlib::mark_deleted(index, rows);
}

void Follower::describe(CollectionStats& stats) {
  const std::lock_guard lock(following_);
  stats.journalled = unsaved_;
}

}  // namespace vecmend
