#include "collection/records_file.h"

#include <algorithm>
#include <cstring>
#include <utility>

#include "kernels/kernels.h"
#include "support/text.h"
#include "text/analyzer.h"

namespace vecmend {
namespace {

/// "VMCO".
constexpr std::int64_t kApplicationId = 0x564d434f;
constexpr std::size_t kMostIdleConnections = 8;
/// SQLite's default.
constexpr std::uint64_t kCacheBytesPerConnection = std::uint64_t{2} << 20;
/// Stepping over this many records costs about as much as a seek.
constexpr std::int64_t kMostStepped = 8;

[[noreturn]] void throw_damaged(const std::string& name, std::string_view part) {
  throw FormatError(text(name, ": the file is damaged: ", part, " fails its checksum"));
}

std::int64_t integer_setting(sqlite::Connection& connection, const std::string& name) {
  return connection.integer("SELECT value FROM settings WHERE name = ?", name);
}

std::string text_setting(sqlite::Connection& connection, const std::string& name) {
  sqlite::Cursor row = connection.query("SELECT value FROM settings WHERE name = ?", name);
  return std::string(row.next() ? row.bytes(0).value_or("") : "");
}

CollectionOptions read_settings(sqlite::Connection& connection) {
  const std::string language = text_setting(connection, "language");
  sqlite::Cursor recall = connection.query("SELECT value FROM settings WHERE name = 'recall'");
  try {
    return {integer_setting(connection, "dim"),
            parse_metric(text_setting(connection, "metric")),
            parse_storage(text_setting(connection, "storage")),
            recall.next() ? recall.real(0) : 0,
            integer_setting(connection, "keep_queries") != 0,
            false,
            language.empty() ? kDefaultLanguage : language};
  } catch (const InvalidArgument& error) {
    throw FormatError(text(connection.name(), ": impossible contents: ", error.what()));
  }
}

void write_facts(sqlite::Connection& connection, const RecordsFacts& facts) {
  const auto set = [&](const std::string& name, const auto& value) {
    connection.run("INSERT INTO settings VALUES (?, ?)", name, value);
  };
  const CollectionOptions& settings = facts.settings;
  set("dim", static_cast<std::int64_t>(settings.dim.value()));
  set("metric", std::string(to_string(settings.metric.value())));
  set("storage", std::string(to_string(settings.storage.value())));
  set("recall", settings.recall.value());
  set("keep_queries", std::int64_t{settings.keep_queries.value()});
  set("language", settings.language.value());
  set("identity", facts.identity);
  set("checkpoint", facts.generation);
  set("serial", facts.serial);
  set("size", facts.size);
  set("next_row", std::int64_t{facts.next_row});
  set("holds_removed", std::int64_t{facts.holds_removed});
}

}  // namespace

RecordsFile::Cursor::Cursor(const RecordsFile& file) : file_(file) {
  std::unique_lock lock(file.mutex_);
  if (file.idle_.empty()) {
    lock.unlock();
    connection_ = file.connect();
  } else {
    connection_ = std::move(file.idle_.back());
    file.idle_.pop_back();
  }
}

RecordsFile::Cursor::~Cursor() {
  rows_.reset();
  const std::lock_guard lock(file_.mutex_);
  if (file_.idle_.size() < kMostIdleConnections) file_.idle_.push_back(std::move(connection_));
}

bool RecordsFile::Cursor::read_from(std::int64_t position, StoredRecord& record) {
  if (!rows_ || position <= position_ || position - position_ > kMostStepped) {
    rows_.reset();
    // NOLINTNEXTLINE(modernize-make-unique): a cursor cannot be moved
    rows_.reset(
        new auto(connection_->query("SELECT * FROM records WHERE position >= ?", position)));
  }
  do {
    if (!rows_->next()) {
      rows_.reset();
      return false;
    }
    position_ = rows_->integer(0);
  } while (position_ < position);
  record.stamp = {position_, rows_->integer(2), static_cast<Row>(rows_->integer(1)),
                  static_cast<std::uint32_t>(rows_->integer(4))};
  record.length = rows_->real(3);
  record.key = rows_->bytes(5).value_or("");
  record.metadata = rows_->bytes(6).value_or("");
  record.document = rows_->bytes(7);
  record.offset = 0;
  // SQLite would not notice an altered byte of a value.
  if (record.checksum() != record.stamp.checksum)
    throw_damaged(file_.name_, text("record ", position_));
  return true;
}

void RecordsFile::Cursor::for_each_journalled(const std::function<void(Row, const void*)>& visit) {
  const Serial saved = integer_setting(*connection_, "checkpoint_serial");
  const std::size_t stride = sizeof(Row) + file_.facts_.settings.dim.value() * sizeof(float);
  for (sqlite::Cursor entry =
           connection_->query("SELECT serial, checksum, vectors FROM journal ORDER BY entry");
       entry.next();) {
    const Serial serial = entry.integer(0);
    const std::string_view bytes = entry.bytes(2).value_or("");
    const std::uint32_t checksum =
        kernels().crc32c(kernels().crc32c(0, &serial, sizeof serial), bytes.data(), bytes.size());
    if (bytes.size() % stride != 0 || checksum != entry.integer(1))
      throw_damaged(file_.name_, "the journal");
    for (std::size_t at = 0; at < bytes.size() && serial > saved; at += stride) {
      Row row = 0;
      std::memcpy(&row, &bytes[at], sizeof row);
      visit(row, &bytes[at + sizeof row]);
    }
  }
}

void RecordsFile::write(const Descriptor& file, const std::string& name, const RecordsFacts& facts,
                        const std::function<const StoredRecord*()>& next) {
  static_assert(kApplicationId == 1447904079 && kCollectionVersion == 2);
  sqlite::Connection connection({.database = file.number(), .is_writable = true}, name);
  for (const char* sql : {"PRAGMA journal_mode = OFF", "PRAGMA synchronous = OFF", "BEGIN",
                          "PRAGMA application_id = 1447904079", "PRAGMA user_version = 2",
                          "CREATE TABLE settings (name TEXT PRIMARY KEY, value) WITHOUT ROWID"})
    connection.run(sql);
  connection.run(
      "CREATE TABLE records (position INTEGER PRIMARY KEY, row INTEGER, serial INTEGER, "
      "length REAL, checksum INTEGER, key TEXT, metadata TEXT, document TEXT)");
  write_facts(connection, facts);
  while (const StoredRecord* record = next()) {
    const Stamp& stamp = record->stamp;
    connection.run("INSERT INTO records VALUES (?, ?, ?, ?, ?, ?, ?, ?)", stamp.position,
                   std::int64_t{stamp.row}, stamp.serial, record->length,
                   std::int64_t{stamp.checksum}, record->key, record->metadata, record->document);
  }
  connection.run("COMMIT");
}

// A reader that has both files open is not disturbed, since only pages that it takes from the log
// are written.
void RecordsFile::absorb_log(const Folder& folder) {
  if (!folder.has(kWriteAheadName) || !folder.has(kRecordsName)) return;
  const std::string name = folder.path(kRecordsName).string();
  const Descriptor database(os().open(name, OpenMode::kCreateLock));
  const Descriptor log(os().open(folder.path(kWriteAheadName), OpenMode::kLock));
  if (!database || !log) throw_io_error(name, "open");
  {
    sqlite::Connection connection({database.number(), log.number(), true}, name);
    if (connection.integer("PRAGMA user_version") > 1) return;
    connection.run("PRAGMA wal_checkpoint");
  }
  os().remove(name + "-shm");
  if (!os().sync(database.number()) || !os().remove(folder.path(kWriteAheadName)))
    throw_io_error(name, "write");
  folder.sync();
}

RecordsFile::RecordsFile(const Folder& folder)
    : name_(folder.path(kRecordsName).string()),
      file_(os().open(name_, OpenMode::kRead)),
      status_(status_of(file_, name_)),
      log_(os().open(folder.path(kWriteAheadName), OpenMode::kRead)) {
  if (log_ || errno != ENOENT) log_status_ = status_of(log_, folder.path(kWriteAheadName).string());
  read_facts();
}

RecordsFile::RecordsFile(Descriptor file, std::string name)
    : name_(std::move(name)), file_(std::move(file)), status_(status_of(file_, name_)) {
  read_facts();
}

std::unique_ptr<sqlite::Connection> RecordsFile::connect() const {
  return std::make_unique<sqlite::Connection>(sqlite::Files{file_.number(), log_.number()}, name_);
}

void RecordsFile::read_facts() {
  idle_.reserve(kMostIdleConnections);
  sqlite::Connection& connection = *idle_.emplace_back(connect());
  if (connection.integer("SELECT count(*) FROM sqlite_master") > 0 &&
      connection.integer("PRAGMA application_id") != kApplicationId)
    throw FormatError(text(name_, ": not the database of a vecmend collection"));
  const std::int64_t version = facts_.version = connection.integer("PRAGMA user_version");
  if (version > kCollectionVersion || version < 0) {
    throw FormatError(text(name_, ": the collection has format version ", version,
                           ", but this vecmend reads up to version ", kCollectionVersion,
                           "; upgrade vecmend"));
  }
  if (version == 0) return;
  const auto get = [&](const std::string& name) { return integer_setting(connection, name); };
  facts_ = {version,
            read_settings(connection),
            get("identity"),
            get("checkpoint"),
            get("serial"),
            get("size"),
            static_cast<Row>(get("next_row")),
            version == 1 || get("holds_removed") != 0};
}

std::size_t RecordsFile::memory_bytes() const {
  const std::lock_guard lock(mutex_);
  return idle_.size() * std::min(bytes(), kCacheBytesPerConnection);
}

bool RecordsFile::is_in(const std::filesystem::path& folder) const {
  return is_unchanged(status_, status_of(folder / kRecordsName)) &&
         (facts_.version > 1 || is_unchanged(log_status_, status_of(folder / kWriteAheadName)));
}

}  // namespace vecmend
