#include "collection/store.h"

#include <algorithm>
#include <array>
#include <bit>
#include <cerrno>
#include <chrono>
#include <cstring>
#include <thread>
#include <utility>

#include "collection/metadata.h"
#include "kernels/kernels.h"
#include "storage/node.h"
#include "support/text.h"

namespace vecmend {
namespace {

constexpr std::int64_t kCollectionVersion = 1;
/// "VMCO".
constexpr std::int64_t kApplicationId = 0x564d434f;
/// An entry of the journal holds about this many bytes of vectors, and a step of trimming drops
/// this many entries.
constexpr std::size_t kJournalEntryBytes = std::size_t{256} << 10;
constexpr std::int64_t kEntriesTrimmedAtOnce = 16;
constexpr std::size_t kMostIdleReaders = 4;

/// SQLite would not notice an altered byte of a value.
std::int64_t checksum_of(const Entry& entry, std::string_view metadata,
                         std::optional<std::string_view> document) {
  const std::array<std::int64_t, 7> numbers{entry.position,
                                            entry.row,
                                            entry.serial,
                                            std::bit_cast<std::int64_t>(entry.length),
                                            std::ssize(entry.key),
                                            std::ssize(metadata),
                                            document ? std::ssize(*document) : -1};
  std::uint32_t checksum = kernels().crc32c(0, numbers.data(), sizeof numbers);
  for (const std::string_view part : {std::string_view(entry.key), metadata, document.value_or("")})
    checksum = kernels().crc32c(checksum, part.data(), part.size());
  return checksum;
}

std::int64_t checksum_of(Serial serial, const void* vectors, std::size_t size) {
  return kernels().crc32c(kernels().crc32c(0, &serial, sizeof serial), vectors, size);
}

[[noreturn]] void throw_damaged(const sqlite::Connection& connection, std::string_view part) {
  throw FormatError(
      text(connection.name(), ": the file is damaged: ", part, " fails its checksum"));
}

/// From a cursor over every column of `records`.
StoredRecord record_at(const sqlite::Connection& connection, const sqlite::Cursor& row,
                       bool with_metadata) {
  StoredRecord record{{std::string(row.bytes(5).value_or("")), row.integer(0),
                       static_cast<Row>(row.integer(1)), row.integer(2), row.real(3)}};
  const std::string_view metadata = row.bytes(6).value_or("");
  const std::optional<std::string_view> document = row.bytes(7);
  if (checksum_of(record.entry, metadata, document) != row.integer(4) ||
      record.entry.row > kMaxNodes)
    throw_damaged(connection, text("record ", record.entry.position));
  if (with_metadata) record.metadata = metadata_from_json(metadata);
  record.document = document;
  record.bytes = metadata.size() + document.value_or("").size();
  return record;
}

}  // namespace

Store::Reader::Reader(Store& store) : store_(store) {
  std::unique_lock lock(store.pool_mutex_);
  if (store.idle_readers_.empty()) {
    lock.unlock();
    connection_ = std::make_unique<sqlite::Connection>(store.writer_.name());
  } else {
    connection_ = std::move(store.idle_readers_.back());
    store.idle_readers_.pop_back();
  }
  transaction_.emplace(*connection_, false);
}

Store::Reader::~Reader() {
  transaction_.reset();
  const std::lock_guard lock(store_.pool_mutex_);
  if (store_.idle_readers_.size() < kMostIdleReaders)
    store_.idle_readers_.push_back(std::move(connection_));
}

std::optional<StoredRecord> Store::Reader::read(const Entry& entry, bool with_metadata) {
  sqlite::Cursor row =
      connection_->query("SELECT * FROM records WHERE position = ?", entry.position);
  if (!row.next() || row.integer(2) != entry.serial) return std::nullopt;
  return record_at(*connection_, row, with_metadata);
}

Bitmap Store::Reader::rows_with_document(const std::function<bool(std::string_view)>& matches) {
  Bitmap rows;
  for (sqlite::Cursor row =
           connection_->query("SELECT row, document FROM records WHERE document NOT NULL");
       row.next();) {
    if (matches(row.bytes(1).value_or(""))) rows.add(static_cast<Row>(row.integer(0)));
  }
  return rows;
}

void Store::Reader::for_each_record(const std::function<void(const StoredRecord&)>& visit) {
  std::int64_t count = 0;
  for (sqlite::Cursor row = connection_->query("SELECT * FROM records"); row.next(); ++count)
    visit(record_at(*connection_, row, true));
  if (count != connection_->integer("SELECT value FROM settings WHERE name = 'size'"))
    throw FormatError(text(connection_->name(), ": the file is damaged: some records are missing"));
}

void Store::Reader::for_each_journalled(Serial after, std::size_t dim,
                                        const std::function<void(Row, const void*)>& visit) {
  const std::size_t stride = sizeof(Row) + dim * sizeof(float);
  for (sqlite::Cursor entry =
           connection_->query("SELECT serial, checksum, vectors FROM journal ORDER BY entry");
       entry.next();) {
    const std::string_view bytes = entry.bytes(2).value_or("");
    if (bytes.size() % stride != 0 ||
        checksum_of(entry.integer(0), bytes.data(), bytes.size()) != entry.integer(1))
      throw_damaged(*connection_, "the journal");
    for (std::size_t at = 0; at < bytes.size() && entry.integer(0) > after; at += stride) {
      Row row = 0;
      std::memcpy(&row, &bytes[at], sizeof row);
      visit(row, &bytes[at + sizeof row]);
    }
  }
}

Store::Store(const std::filesystem::path& folder) : writer_(folder / kFileName) {
  idle_readers_.reserve(kMostIdleReaders);
  const bool is_new = writer_.integer("SELECT count(*) FROM sqlite_master") == 0;
  if (!is_new && writer_.integer("PRAGMA application_id") != kApplicationId)
    throw FormatError(text(writer_.name(), ": not the database of a vecmend collection"));
  if (const std::int64_t version = writer_.integer("PRAGMA user_version");
      version > kCollectionVersion) {
    throw FormatError(text(writer_.name(), ": the collection has format version ", version,
                           ", but this vecmend reads up to version ", kCollectionVersion,
                           "; upgrade vecmend"));
  }
  if (is_new) writer_.run("PRAGMA auto_vacuum = INCREMENTAL");
  // A commit is one sync of the write-ahead log, which does not stay large after a large write.
  for (const char* pragma :
       {"PRAGMA journal_mode = WAL", "PRAGMA synchronous = FULL", "PRAGMA fullfsync = ON",
        "PRAGMA secure_delete = OFF", "PRAGMA journal_size_limit = 33554432"})
    writer_.run(pragma);
}

void Store::set(const std::string& name, const auto& value) {
  writer_.run("INSERT OR REPLACE INTO settings VALUES (?, ?)", name, value);
}

std::int64_t Store::integer(const std::string& name) {
  return writer_.integer("SELECT value FROM settings WHERE name = ?", name);
}

std::optional<CollectionOptions> Store::settings() {
  const std::lock_guard lock(writing_);
  if (writer_.integer("PRAGMA user_version") == 0) return std::nullopt;
  const auto word = [this](const std::string& name) {
    sqlite::Cursor row = writer_.query("SELECT value FROM settings WHERE name = ?", name);
    return std::string(row.next() ? row.bytes(0).value_or("") : "");
  };
  sqlite::Cursor recall = writer_.query("SELECT value FROM settings WHERE name = 'recall'");
  try {
    return CollectionOptions{integer("dim"), parse_metric(word("metric")),
                             parse_storage(word("storage")), recall.next() ? recall.real(0) : 0,
                             integer("keep_queries") != 0};
  } catch (const InvalidArgument& error) {
    throw FormatError(text(writer_.name(), ": impossible contents: ", error.what()));
  }
}

void Store::write_settings(const CollectionOptions& settings) {
  const std::lock_guard lock(writing_);
  sqlite::Transaction transaction(writer_, true);
  if (writer_.integer("PRAGMA user_version") == 0) {
    static_assert(kApplicationId == 1447904079 && kCollectionVersion == 1);
    writer_.run("PRAGMA application_id = 1447904079");
    writer_.run("PRAGMA user_version = 1");
    writer_.run("CREATE TABLE settings (name TEXT PRIMARY KEY, value) WITHOUT ROWID");
    writer_.run(
        "CREATE TABLE records (position INTEGER PRIMARY KEY, row INTEGER, serial INTEGER, length "
        "REAL, "
        "checksum INTEGER, key TEXT, metadata TEXT, document TEXT)");
    writer_.run(
        "CREATE TABLE journal (entry INTEGER PRIMARY KEY, serial INTEGER, checksum INTEGER, "
        "vectors BLOB)");
  }
  set("dim", static_cast<std::int64_t>(settings.dim.value()));
  set("metric", std::string(to_string(settings.metric.value())));
  set("storage", std::string(to_string(settings.storage.value())));
  set("recall", settings.recall.value());
  set("keep_queries", std::int64_t{settings.keep_queries.value()});
  transaction.commit();
}

Serial Store::last_serial() {
  const std::lock_guard lock(writing_);
  return integer("serial");
}

Checkpoint Store::last_checkpoint() {
  const std::lock_guard lock(writing_);
  return {integer("checkpoint"), integer("checkpoint_serial")};
}

void Store::write(const Change& change, VectorsView vectors,
                  const std::function<void(const std::function<void()>&)>& around_commit) {
  const std::lock_guard lock(writing_);
  sqlite::Transaction transaction(writer_, true);
  for (const StoredRecord& old : change.old_records)
    writer_.run("DELETE FROM records WHERE position = ?", old.entry.position);
  for (const StoredRecord& record : change.new_records) {
    const Entry& entry = record.entry;
    const std::string metadata = metadata_to_json(record.metadata);
    writer_.run("INSERT INTO records VALUES (?, ?, ?, ?, ?, ?, ?, ?)", entry.position,
                std::int64_t{entry.row}, entry.serial, entry.length,
                checksum_of(entry, metadata, record.document), entry.key, metadata,
                record.document);
  }
  const std::size_t stride = 1 + vectors.dim();
  std::vector<float> words;
  for (std::size_t i = 0; i < change.filled_rows.size(); ++i) {
    words.resize(words.size() + stride);
    const auto row = static_cast<Row>(change.filled_rows[i]);
    std::memcpy(&words[words.size() - stride], &row, sizeof row);
    vectors.read(i, std::span(words).last(vectors.dim()));
    const auto bytes = std::as_bytes(std::span(words));
    if (bytes.size() < kJournalEntryBytes && i + 1 < change.filled_rows.size()) continue;
    writer_.run("INSERT INTO journal VALUES (NULL, ?, ?, ?)", change.serial,
                checksum_of(change.serial, bytes.data(), bytes.size()), bytes);
    words.clear();
  }
  set("serial", change.serial);
  set("size", integer("size") + std::ssize(change.new_records) - std::ssize(change.old_records));
  around_commit([&] { transaction.commit(); });
}

void Store::note_checkpoint(Checkpoint checkpoint) {
  const std::lock_guard lock(writing_);
  sqlite::Transaction transaction(writer_, true);
  set("checkpoint", checkpoint.number);
  set("checkpoint_serial", checkpoint.serial);
  transaction.commit();
}

// The room of a few entries is kept for the next ones.
void Store::trim_journal(Serial up_to) {
  constexpr std::int64_t kFreePagesKept = 1024;
  constexpr std::int64_t kSmallEntriesAtOnce = 256;
  for (bool is_done = false; !is_done;
       std::this_thread::sleep_for(std::chrono::microseconds(200))) {
    const std::lock_guard lock(writing_);
    std::int64_t last = 0;
    std::size_t bytes = 0;
    for (sqlite::Cursor entry = writer_.query(
             "SELECT entry, serial, length(vectors) FROM journal ORDER BY entry LIMIT ?",
             kSmallEntriesAtOnce);
         bytes < kEntriesTrimmedAtOnce * kJournalEntryBytes && entry.next() &&
         entry.integer(1) <= up_to;) {
      last = entry.integer(0);
      bytes += static_cast<std::size_t>(entry.integer(2));
    }
    if (last > 0) {
      writer_.run("DELETE FROM journal WHERE entry <= ?", last);
    } else if (const std::int64_t free = writer_.integer("PRAGMA freelist_count");
               free > kFreePagesKept) {
      writer_.run("PRAGMA incremental_vacuum(1024)");
      is_done = writer_.integer("PRAGMA freelist_count") >= free;
    } else {
      is_done = true;
    }
  }
}

void Store::scrub() {
  const std::lock_guard lock(writing_);
  writer_.run("VACUUM");
  if (writer_.integer("PRAGMA wal_checkpoint(TRUNCATE)") != 0)
    throw IoError(
        text(writer_.name(), ": cannot erase its write-ahead log while another program reads it"),
        EBUSY);
}

void Store::copy_to(const std::filesystem::path& file) {
  sqlite::Connection(writer_.name()).run("VACUUM INTO ?", std::filesystem::absolute(file).string());
}

}  // namespace vecmend
