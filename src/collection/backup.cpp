#include "collection/backup.h"

#include <cerrno>
#include <utility>

#include "collection/draft.h"
#include "support/text.h"

namespace vecmend {
namespace {

namespace fs = std::filesystem;

/// A hidden folder beside the target, which is locked for as long as its backup runs.
class HiddenFolder {
 public:
  explicit HiddenFolder(const fs::path& parent) {
    remove_abandoned(parent);
    // Another backup may take it for abandoned before it is locked.
    do {
      path_ = temporary_name(parent);
      make_folder(path_);
      lock_ = Descriptor(os().open(path_, OpenMode::kFolder));
      if (lock_) os().lock(lock_.number(), true);
    } while (!status_of(path_));
  }
  ~HiddenFolder() {
    std::error_code error;
    fs::remove_all(path_, error);
  }
  HiddenFolder(const HiddenFolder&) = delete;
  HiddenFolder& operator=(const HiddenFolder&) = delete;

  [[nodiscard]] const fs::path& path() const { return path_; }

 private:
  static void remove_abandoned(const fs::path& parent) {
    std::error_code error;
    for (const fs::directory_entry& entry : fs::directory_iterator(parent, error)) {
      const std::string name = entry.path().filename().string();
      if (!name.starts_with(".vecmend-") || !name.ends_with(".tmp")) continue;
      const Descriptor folder(os().open(entry.path(), OpenMode::kFolder));
      if (folder && os().lock(folder.number(), false)) fs::remove_all(entry.path(), error);
    }
  }

  fs::path path_;
  Descriptor lock_;
};

void write_copy(Opened& collection, const Folder& folder) {
  SharedView view = collection.view();
  const RecordsFacts facts = facts_of(*view, 1);
  Draft draft(folder, facts, collection.folder.path(kRecordsName));
  draft.write_index(*view->index);
  const RecordsAt records = *view;
  const std::vector<Row> recent_rows = view->recent_rows->rows();
  const std::vector<float> recent = view->vectors(view->recent_rows->ids());
  view.reset();
  draft.write_records(&records);
  Journal::Header header = Journal::Header::of(facts);
  if (!recent_rows.empty()) {
    const Change vectors_alone{.serial = facts.serial + 1, .filled_rows = recent_rows};
    header.sealed =
        draft.files()
            ->journal.value()
            .write_frame(header.sealed, vectors_alone, {recent, facts.settings.dim.value()})
            .end;
  }
  draft.commit(header);
}

}  // namespace

void back_up(Opened& collection, const fs::path& to) {
  std::error_code error;
  const fs::path target = (fs::absolute(to) / "").lexically_normal().parent_path();
  if (fs::exists(target, error) &&
      !(fs::is_directory(target, error) && fs::is_empty(target, error)))
    throw IoError(text(to.string(), ": a backup needs a folder that is new or empty"), EEXIST);
  const HiddenFolder hidden(target.parent_path());
  fs::permissions(hidden.path(),
                  fs::status(collection.folder.path(), error).permissions() | fs::perms::owner_all,
                  error);
  const Folder folder(hidden.path());
  folder.naming_errors([&] { write_copy(collection, folder); });
  if (!os().rename(hidden.path(), target)) throw_io_error(to.string(), "write");
  sync_folder(target.parent_path(), to.string());
}

}  // namespace vecmend
