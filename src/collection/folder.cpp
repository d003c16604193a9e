#include "collection/folder.h"

#include <algorithm>
#include <cerrno>
#include <cstring>
#include <vector>

#include "collection/folder_lock.h"
#include "platform/system.h"
#include "support/text.h"

namespace vecmend {
namespace {

namespace fs = std::filesystem;

void copy_whole_file(const fs::path& from, const fs::path& to) {
  constexpr std::uint64_t kChunk = std::uint64_t{1} << 20;
  const Source source(from);
  ReplacingFile file(to);
  std::vector<std::byte> chunk;
  for (std::uint64_t done = 0; done < source.size(); done += chunk.size()) {
    chunk.resize(std::min(kChunk, source.size() - done));
    source.read(done, chunk);
    file.write(chunk);
  }
  file.commit();
}

/// A large add is refused unless the disk also has room to save it. The collection must open even
/// so, or its records could not be read or deleted.
void add_despite_little_room(Index& index, std::span<const float> vectors,
                             std::span<const Id> rows) {
  constexpr std::size_t kRowsInSmallAdd = 500;
  const std::size_t dim = index.dim();
  try {
    index.add({vectors, dim}, rows);
  } catch (const IoError& error) {
    if (error.error_number() != ENOSPC) throw;
    for (std::size_t first = 0; first < rows.size(); first += kRowsInSmallAdd) {
      const std::size_t count = std::min(kRowsInSmallAdd, rows.size() - first);
      index.add({vectors.subspan(first * dim, count * dim), dim}, rows.subspan(first, count));
    }
  }
}

/// Returns how many vectors it added.
std::size_t replay(Index& index, Store& store, Serial after, const Catalog& catalog) {
  constexpr std::size_t kValuesAtOnce = std::size_t{1} << 25;
  const std::size_t dim = index.dim();
  std::size_t count = 0;
  std::vector<Id> rows;
  std::vector<float> vectors;
  const auto add = [&] {
    if (!rows.empty()) add_despite_little_room(index, vectors, rows);
    count += rows.size();
    rows.clear();
    vectors.clear();
  };
  Store::Reader(store).for_each_journalled(after, dim, [&](Row row, const void* vector) {
    if (catalog.at(row) == nullptr) return;
    rows.push_back(row);
    vectors.resize(vectors.size() + dim);
    std::memcpy(&vectors[vectors.size() - dim], vector, dim * sizeof(float));
    if (vectors.size() >= kValuesAtOnce) add();
  });
  add();
  return count;
}

}  // namespace

fs::path index_file(const fs::path& folder, Checkpoint checkpoint) {
  return folder / text("index-", checkpoint.number, ".vmi");
}

void remove_stale_files(const fs::path& folder, Checkpoint checkpoint) {
  std::error_code error;
  for (const fs::directory_entry& entry : fs::directory_iterator(folder, error)) {
    const std::string name = entry.path().filename().string();
    const bool is_index = name.starts_with("index-") && name.ends_with(".vmi") &&
                          name.find_first_not_of("0123456789", 6) == name.size() - 4;
    const bool is_temporary =
        name.starts_with(".vecmend-") && name.ends_with(".tmp") && !entry.is_directory(error);
    if (is_temporary || (is_index && entry.path() != index_file(folder, checkpoint)))
      os().remove(entry.path());
  }
}

// A checkpoint may hold a write that was under way, and one that was then never committed.
Recovered recover_index(const fs::path& folder, const CollectionOptions& settings, Store& store,
                        const Catalog& catalog) {
  const Checkpoint checkpoint = store.last_checkpoint();
  const fs::path file = index_file(folder, checkpoint);
  IndexOptions options{.storage = settings.storage.value()};
  if (options.storage == Storage::kDisk) options.path = file;
  Index index = checkpoint.number > 0
                    ? load(file)
                    : Index(settings.dim.value(), settings.metric.value(), options);
  if (index.dim() != settings.dim || index.metric() != settings.metric)
    throw FormatError(text(file.string(), ": it is not the index of this collection"));
  std::vector<Id> gone = index.ids();
  std::erase_if(gone, [&](Id row) { return catalog.at(row) != nullptr; });
  if (!gone.empty()) index.remove(gone);
  const std::size_t changes = gone.size() + replay(index, store, checkpoint.serial, catalog);
  if (index.size() != catalog.size()) {
    throw FormatError(text(folder.string(), ": the collection is damaged: it has ", catalog.size(),
                           " records, but vectors for ", index.size(),
                           "; restore the whole folder from a backup"));
  }
  remove_stale_files(folder, checkpoint);
  return {std::move(index), changes};
}

void copy_folder(const fs::path& folder, Store& store, const fs::path& to) {
  std::error_code error;
  const fs::path target = (fs::absolute(to) / "").lexically_normal().parent_path();
  if (fs::exists(target, error) &&
      !(fs::is_directory(target, error) && fs::is_empty(target, error)))
    throw IoError(text(to.string(), ": a backup needs a folder that is new or empty"), EEXIST);
  const fs::path draft = temporary_name(target.parent_path());
  try {
    make_folder(draft);
    fs::permissions(draft, fs::status(folder).permissions(), error);
    store.copy_to(draft / Store::kFileName);
    const Descriptor database(os().open(draft / Store::kFileName, OpenMode::kLock));
    if (!database || !os().sync(database.number())) throw_io_error(to.string(), "write");
    if (const Checkpoint checkpoint = store.last_checkpoint(); checkpoint.number > 0)
      copy_whole_file(index_file(folder, checkpoint), index_file(draft, checkpoint));
    sync_folder(draft, to.string());
    if (!os().rename(draft, target)) throw_io_error(to.string(), "write");
  } catch (...) {
    fs::remove_all(draft, error);
    throw;
  }
  sync_folder(target.parent_path(), to.string());
}

}  // namespace vecmend
