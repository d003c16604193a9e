#include "catalog.h"

#include <algorithm>
#include <array>

#include "message.h"

namespace vecmend::server {
namespace {

constexpr std::size_t kMostRecent = 1024;

constexpr std::array kSchema{
    "PRAGMA journal_mode = WAL",
    "CREATE TABLE tenants (name TEXT PRIMARY KEY) WITHOUT ROWID",
    "CREATE TABLE databases (tenant TEXT, name TEXT, id TEXT, PRIMARY KEY (tenant, name)) "
    "WITHOUT ROWID",
    "CREATE TABLE collections (serial INTEGER PRIMARY KEY, id TEXT UNIQUE, tenant TEXT, "
    "database TEXT, name TEXT, is_guest INTEGER, description TEXT, "
    "UNIQUE (tenant, database, name))",
    "CREATE INDEX by_age ON collections (tenant, database, serial)",
    "CREATE INDEX guests ON collections (name) WHERE is_guest",
    "CREATE TABLE debts (id TEXT, kind INTEGER, PRIMARY KEY (id, kind)) WITHOUT ROWID"};

std::string string_at(const sqlite::Cursor& row, int column) {
  return std::string(row.bytes(column).value_or(""));
}

std::int64_t as_integer(std::size_t number) {
  return static_cast<std::int64_t>(
      std::min<std::size_t>(number, std::numeric_limits<std::int64_t>::max()));
}

/// SQLite would make an empty one.
const std::filesystem::path& existing(const std::filesystem::path& file) {
  if (!std::filesystem::exists(file))
    throw FormatError(text(file.string(), ": it is missing; restore the folder from a backup"));
  return file;
}

}  // namespace

Tenants default_tenants() {
  const DatabaseName name;
  return {{name.tenant, {{name.database, "00000000-0000-0000-0000-000000000000"}}}};
}

void Catalog::write(const std::filesystem::path& file, const CatalogContents& contents) {
  for (const char* suffix : {"-wal", "-shm", "-journal", ""})
    std::filesystem::remove(file.string() + suffix);
  {
    sqlite::Connection empty(file);
    for (const char* statement : kSchema) empty.run(statement);
  }
  Catalog catalog(file);
  Change change(catalog);
  change.put(contents.tenants);
  for (const Description& description : contents.collections) change.put(description);
  for (const auto& [debt, id] : contents.debts) change.owe(debt, id);
  change.commit();
}

Catalog::Catalog(const std::filesystem::path& file)
    : writer_(existing(file)),
      reader_(file),
      size_(reader_.integer("SELECT count(*) FROM collections")) {
  writer_.run("PRAGMA synchronous = FULL");
  writer_.run("PRAGMA secure_delete = ON");
}

/// The first column of every row.
template <class... Values>
std::vector<std::string> Catalog::strings(const char* sql, const Values&... values) const {
  const std::lock_guard lock(mutex_);
  std::vector<std::string> all;
  for (sqlite::Cursor row = reader_.query(sql, values...); row.next();)
    all.push_back(string_at(row, 0));
  return all;
}

Description Catalog::parse(std::string_view row) const try {
  return Json::parse(row).get<Description>();
} catch (const Json::exception& error) {
  throw FormatError(text(reader_.name(), ": the file is damaged: ", error.what()));
}

CatalogContents Catalog::contents() const {
  const std::lock_guard lock(mutex_);
  const sqlite::Transaction one_moment(reader_, false);
  CatalogContents all;
  for (sqlite::Cursor row = reader_.query("SELECT name FROM tenants"); row.next();)
    all.tenants[string_at(row, 0)];
  for (sqlite::Cursor row = reader_.query("SELECT tenant, name, id FROM databases"); row.next();)
    all.tenants[string_at(row, 0)][string_at(row, 1)] = string_at(row, 2);
  for (sqlite::Cursor row = reader_.query("SELECT description FROM collections ORDER BY serial");
       row.next();)
    all.collections.push_back(parse(string_at(row, 0)));
  for (sqlite::Cursor row = reader_.query("SELECT kind, id FROM debts"); row.next();)
    all.debts.emplace_back(static_cast<Debt>(row.integer(0)), string_at(row, 1));
  return all;
}

std::size_t Catalog::tenant_count() const {
  return strings("SELECT name FROM tenants").size();
}

std::optional<Databases> Catalog::databases(const std::string& tenant) const {
  const std::lock_guard lock(mutex_);
  if (reader_.integer("SELECT 1 FROM tenants WHERE name = ?", tenant) == 0) return std::nullopt;
  Databases all;
  for (sqlite::Cursor row =
           reader_.query("SELECT name, id FROM databases WHERE tenant = ?", tenant);
       row.next();)
    all[string_at(row, 0)] = string_at(row, 1);
  return all;
}

bool Catalog::has(const DatabaseName& database) const {
  return !strings("SELECT id FROM databases WHERE tenant = ? AND name = ?", database.tenant,
                  database.database)
              .empty();
}

Described Catalog::by_id(const std::string& id) const {
  const std::lock_guard lock(mutex_);
  if (const auto found = recent_.find(id); found != recent_.end()) return found->second;
  sqlite::Cursor row = reader_.query("SELECT description FROM collections WHERE id = ?", id);
  if (!row.next()) return nullptr;
  if (recent_.size() == kMostRecent) recent_.clear();
  return recent_[id] = std::make_shared<Description>(parse(string_at(row, 0)));
}

Described Catalog::by_name(const DatabaseName& database, const std::string& name) const {
  const std::vector<std::string> rows =
      strings("SELECT description FROM collections WHERE tenant = ? AND database = ? AND name = ?",
              database.tenant, database.database, name);
  return rows.empty() ? nullptr : std::make_shared<Description>(parse(rows.front()));
}

std::size_t Catalog::count(const std::optional<DatabaseName>& database) const {
  const std::lock_guard lock(mutex_);
  return static_cast<std::size_t>(
      database
          ? reader_.integer("SELECT count(*) FROM collections WHERE tenant = ? AND database = ?",
                            database->tenant, database->database)
          : size_);
}

void Catalog::list(const std::optional<DatabaseName>& database, Page page,
                   const std::function<void(Description)>& take) const {
  const std::int64_t limit = as_integer(page.limit);
  const std::int64_t offset = as_integer(page.offset);
  const std::vector<std::string> rows =
      database ? strings(
                     "SELECT description FROM collections WHERE tenant = ? AND database = ? "
                     "ORDER BY serial LIMIT ? OFFSET ?",
                     database->tenant, database->database, limit, offset)
               : strings("SELECT description FROM collections ORDER BY serial LIMIT ? OFFSET ?",
                         limit, offset);
  for (const std::string& row : rows) take(parse(row));
}

std::vector<std::string> Catalog::guests() const {
  return strings("SELECT name FROM collections WHERE is_guest ORDER BY name");
}

std::vector<std::string> Catalog::debtors(Debt debt) const {
  return strings("SELECT id FROM debts WHERE kind = ?", static_cast<std::int64_t>(debt));
}

void Catalog::scrub() {
  const std::lock_guard turn(writing_);
  writer_.run("PRAGMA wal_checkpoint(TRUNCATE)");
}

Catalog::Change::Change(Catalog& catalog)
    : catalog_(catalog),
      turn_(catalog.writing_),
      writer_(catalog.writer_),
      transaction_(writer_, true) {}

void Catalog::Change::put(const Tenants& tenants) {
  for (const auto& [tenant, databases] : tenants) {
    writer_.run("INSERT OR IGNORE INTO tenants VALUES (?)", tenant);
    for (const auto& [name, id] : databases)
      writer_.run("INSERT INTO databases VALUES (?, ?, ?)", tenant, name, id);
  }
}

void Catalog::Change::remove(const DatabaseName& database) {
  writer_.run("DELETE FROM databases WHERE tenant = ? AND name = ?", database.tenant,
              database.database);
}

void Catalog::Change::remove_tenants() {
  writer_.run("DELETE FROM databases");
  writer_.run("DELETE FROM tenants");
}

void Catalog::Change::put(const Description& description) {
  growth_ += 1 - writer_.integer("SELECT 1 FROM collections WHERE id = ?", description.id);
  writer_.run(
      "INSERT INTO collections VALUES (NULL, ?, ?, ?, ?, ?, ?) "
      "ON CONFLICT (id) DO UPDATE SET name = excluded.name, description = excluded.description",
      description.id, description.place.tenant, description.place.database, description.name,
      static_cast<std::int64_t>(description.is_guest), Json(description).dump());
  changed_ids_.push_back(description.id);
}

void Catalog::Change::remove(const Description& description) {
  writer_.run("DELETE FROM collections WHERE id = ?", description.id);
  growth_ -= writer_.integer("SELECT changes()");
  writer_.run("DELETE FROM debts WHERE id = ?", description.id);
  changed_ids_.push_back(description.id);
}

void Catalog::Change::owe(Debt debt, const std::string& id) {
  writer_.run("INSERT OR IGNORE INTO debts VALUES (?, ?)", id, static_cast<std::int64_t>(debt));
}

void Catalog::Change::settle(Debt debt, const std::string& id) {
  writer_.run("DELETE FROM debts WHERE id = ? AND kind = ?", id, static_cast<std::int64_t>(debt));
}

void Catalog::Change::commit() {
  transaction_.commit();
  const std::lock_guard lock(catalog_.mutex_);
  for (const std::string& id : changed_ids_) catalog_.recent_.erase(id);
  catalog_.size_ += growth_;
}

}  // namespace vecmend::server
