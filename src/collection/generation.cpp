#include "collection/generation.h"

#include <algorithm>
#include <cerrno>
#include <utility>

#include "support/text.h"

namespace vecmend {

Generation::Generation(const Folder& folder, bool to_write) : records(folder) {
  if (facts().version < 2) return;
  const std::string name = folder.path(journal_name(facts().generation)).string();
  Descriptor file(os().open(name, to_write ? OpenMode::kLock : OpenMode::kRead));
  if (!file && errno == ENOENT)
    throw FormatError(text(name,
                           ": the collection is damaged: this file is missing; restore the whole "
                           "folder from a backup"));
  journal.emplace(std::move(file), name, facts());
}

Generation::Generation(Descriptor database, Descriptor journal_file, const Folder& folder)
    : records(std::move(database), folder.path(kRecordsName).string()),
      journal(std::in_place, std::move(journal_file),
              folder.path(journal_name(facts().generation)).string(), facts()) {}

StoredRecord& RecordReader::read(Entry entry) {
  bool is_there = true;
  if (const std::uint64_t offset = entry.segment->offset(entry.ordinal); offset != 0) {
    files_.journal.value().read_record(offset, record_);
  } else {
    if (!cursor_) cursor_.emplace(files_.records);
    is_there = cursor_->read_from(entry.stamp().position, record_);
  }
  if (!is_there || record_.stamp != entry.stamp())
    throw FormatError(
        text(files_.records.name(), ": the file is damaged: some records are missing"));
  return record_;
}

void Backlog::add(const Journal::Frame& frame) {
  const Change& change = frame.change;
  last = std::exchange(end, frame.end);
  last_checksum = frame.checksum;
  vector_bytes += frame.end - frame.vectors;
  records += std::max(change.old_rows.size(), change.new_records.size());
  removes = removes || !change.old_rows.empty();
  if (!change.filled_rows.empty() && !change.new_records.empty())
    next_row = change.filled_rows.back() + 1;
}

RecordsAt::RecordsAt(std::shared_ptr<const Generation> generation, const Segment::Shared& segment)
    : files(std::move(generation)),
      catalog(segment, files->facts().serial),
      backlog{.next_row = files->facts().next_row} {}

void RecordsAt::apply(const Journal::Frame& frame) {
  catalog = catalog.after(frame.change);
  backlog.add(frame);
}

// Each change to a catalog copies its bitmaps, so frames are taken in many at a time.
void RecordsAt::replay(std::uint64_t sealed, bool goes_beyond,
                       const std::function<void(const Journal::Frame&)>& visit) {
  constexpr std::size_t kRecordsAtOnce = 32768;
  ChangeSum sum(catalog.serial());
  while (files->journal && (goes_beyond || backlog.end < sealed)) {
    std::optional<Journal::Frame> frame = files->journal->read_frame(backlog.end);
    if (!frame || frame->change.serial != sum.serial() + 1) {
      if (backlog.end >= sealed) break;
      throw FormatError(text(files->journal->name(), ": the file is damaged: the write at byte ",
                             backlog.end, " is cut short or fails its checksum"));
    }
    if (visit) visit(*frame);
    backlog.add(*frame);
    sum.add(std::move(frame->change));
    if (sum.size() >= kRecordsAtOnce) catalog = catalog.after(sum.take());
  }
  if (sum.serial() != catalog.serial()) catalog = catalog.after(sum.take());
}

}  // namespace vecmend
