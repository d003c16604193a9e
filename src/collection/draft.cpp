#include "collection/draft.h"

#include <ostream>
#include <random>
#include <streambuf>
#include <utility>

namespace vecmend {
namespace {

class FileBuffer : public std::streambuf {
 public:
  explicit FileBuffer(ReplacingFile& file) : file_(file) {}

 protected:
  std::streamsize xsputn(const char* data, std::streamsize count) override {
    file_.write(std::as_bytes(std::span(data, count)));
    return count;
  }

 private:
  ReplacingFile& file_;
};

Descriptor duplicate_of(const ReplacingFile& file) {
  return Descriptor(os().duplicate(file.descriptor().number()));
}

bool has_its_name(const ReplacingFile& file) {
  FileStatus own;
  FileStatus named;
  return os().status_of_file(file.descriptor().number(), own) &&
         os().status_of_path(file.target(), named) && is_same_file(own, named);
}

std::int64_t new_identity() {
  std::random_device device;
  return std::uniform_int_distribution<std::int64_t>(1)(device);
}

}  // namespace

void write_index_to(ReplacingFile& file, const Index& index) {
  FileBuffer buffer(file);
  std::ostream out(&buffer);
  out.exceptions(std::ios::badbit);
  index.save(out);
  file.sync();
}

RecordsFacts facts_of(const View& view, std::int64_t generation) {
  const std::int64_t identity = view.files->facts().identity;
  return {.settings = view.settings,
          .identity = identity != 0 ? identity : new_identity(),
          .generation = generation,
          .serial = view.catalog.serial(),
          .size = static_cast<std::int64_t>(view.catalog.size()),
          .next_row = view.backlog.next_row,
          .holds_removed = view.holds_removed()};
}

void create_collection(const Folder& folder, const CollectionOptions& settings) {
  const RecordsFacts facts{.settings = settings, .identity = new_identity()};
  Draft draft(folder, facts, {});
  draft.write_records(nullptr);
  draft.commit(Journal::Header::of(facts));
}

Draft::Draft(const Folder& folder, const RecordsFacts& facts, std::filesystem::path model)
    : folder_(folder), facts_(facts), model_(std::move(model)) {}

Draft::~Draft() {
  if (is_in_force()) return;
  for (const ReplacingFile& file : drafts_) {
    if (has_its_name(file)) os().remove(file.target());
  }
}

ReplacingFile& Draft::add_file(std::string_view name) {
  ReplacingFile& file = drafts_.emplace_back(folder_.path(name));
  if (!model_.empty()) os().copy_access(model_, file.descriptor().number());
  return file;
}

void Draft::write_index(const Index& index) {
  write_index_to(add_file(index_name(facts_.generation)), index);
}

void Draft::write_records(const RecordsAt* from) {
  constexpr std::size_t kRecordsAtOnce = 4096;
  std::optional<RecordReader> reader;
  if (from != nullptr) {
    reader.emplace(*from->files);
    ReplacingFile& catalog = add_file(catalog_name(facts_.generation));
    Segment::merge(from->catalog.parts())->save(catalog);
    catalog.sync();
  }
  const ReplacingFile& journal = add_file(journal_name(facts_.generation));
  ReplacingFile& database = add_file(kRecordsName);
  std::vector<Entry> page;
  std::size_t done = 0;
  RecordsFile::write(database.descriptor(), database.target().string(), facts_,
                     [&]() -> const StoredRecord* {
                       if (!reader || done == from->catalog.size()) return nullptr;
                       if (done % kRecordsAtOnce == 0)
                         page = from->catalog.list(done, kRecordsAtOnce);
                       return &reader->read(page[done++ % kRecordsAtOnce]);
                     });
  database.sync();
  files_ =
      std::make_shared<const Generation>(duplicate_of(database), duplicate_of(journal), folder_);
}

void Draft::name_derived_files() {
  for (; named_ + 2 < drafts_.size(); ++named_) drafts_[named_].commit();
}

void Draft::commit(const Journal::Header& header) {
  files_->journal.value().write_header(header);
  drafts_[drafts_.size() - 2].sync();
  for (; named_ < drafts_.size(); ++named_) drafts_[named_].commit();
}

bool Draft::is_in_force() const {
  return named_ == drafts_.size() || (files_ && has_its_name(drafts_.back()));
}

}  // namespace vecmend
