#include "collection/sqlite.h"

#include <sqlite3.h>

#include <cerrno>
#include <new>
#include <system_error>
#include <utility>

#include "support/text.h"
#include "vecmend/error.h"

namespace vecmend::sqlite {

Cursor::~Cursor() {
  sqlite3_reset(statement_);
}

bool Cursor::next() {
  const int status = sqlite3_step(statement_);
  if (status != SQLITE_ROW && status != SQLITE_DONE) connection_.check(status);
  return status == SQLITE_ROW;
}

std::int64_t Cursor::integer(int column) const {
  return sqlite3_column_int64(statement_, column);
}

double Cursor::real(int column) const {
  return sqlite3_column_double(statement_, column);
}

std::optional<std::string_view> Cursor::bytes(int column) const {
  if (sqlite3_column_type(statement_, column) == SQLITE_NULL) return std::nullopt;
  const auto* data = static_cast<const char*>(sqlite3_column_blob(statement_, column));
  return std::string_view(data, static_cast<std::size_t>(sqlite3_column_bytes(statement_, column)));
}

void Cursor::bind(std::int64_t value) {
  connection_.check(sqlite3_bind_int64(statement_, ++bound_, value));
}

void Cursor::bind(double value) {
  connection_.check(sqlite3_bind_double(statement_, ++bound_, value));
}

void Cursor::bind(const std::string& value) {
  connection_.check(sqlite3_bind_text64(statement_, ++bound_, value.data(), value.size(),
                                        SQLITE_STATIC, SQLITE_UTF8));
}

void Cursor::bind(const std::optional<std::string>& value) {
  value ? bind(*value) : connection_.check(sqlite3_bind_null(statement_, ++bound_));
}

void Connection::Close::operator()(sqlite3* database) const {
  sqlite3_close_v2(database);
}

void Connection::Close::operator()(sqlite3_stmt* statement) const {
  sqlite3_finalize(statement);
}

void Connection::open(const std::string& path, int flags, const char* vfs) {
  sqlite3* opened = nullptr;
  const int status = sqlite3_open_v2(
      path.c_str(), &opened,
      flags | SQLITE_OPEN_READWRITE | SQLITE_OPEN_NOMUTEX | SQLITE_OPEN_PRIVATECACHE, vfs);
  database_.reset(opened);
  check(status);
}

// An absolute path is never taken for a URI.
Connection::Connection(const std::filesystem::path& path)
    : name_(std::filesystem::absolute(path).string()) {
  constexpr int kMillisecondsToWait = 60'000;
  open(name_, SQLITE_OPEN_CREATE, nullptr);
  sqlite3_busy_timeout(database_.get(), kMillisecondsToWait);
}

Connection::Connection(const Files& files, std::string name) : name_(std::move(name)) {
  open(files.path(), 0, vfs_name());
  if (files.log < 0) return;
  // The log is then indexed in this connection's own memory, and left as it is.
  check(sqlite3_db_config(database_.get(), SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, 1, nullptr));
  run("PRAGMA locking_mode = EXCLUSIVE");
}

sqlite3_stmt* Connection::prepared(const char* sql) {
  auto& statement = statements_[sql];
  if (!statement) {
    sqlite3_stmt* made = nullptr;
    check(sqlite3_prepare_v2(database_.get(), sql, -1, &made, nullptr));
    statement.reset(made);
  }
  return statement.get();
}

void Connection::check(int status) const {
  if (status == SQLITE_OK) return;
  if (status == SQLITE_NOMEM) throw std::bad_alloc();
  const std::string message = text(name_, ": ", sqlite3_errmsg(database_.get()));
  // Our statements are right, so a plain error means that the tables are not.
  if (status == SQLITE_CORRUPT || status == SQLITE_NOTADB || status == SQLITE_ERROR)
    throw FormatError(message);
  const int number = status == SQLITE_FULL ? ENOSPC : sqlite3_system_errno(database_.get());
  if (number == 0) throw IoError(message, EIO);
  throw IoError(text(message, ": ", std::generic_category().message(number)), number);
}

Transaction::Transaction(Connection& connection, bool writes) : connection_(connection) {
  connection.run(writes ? "BEGIN IMMEDIATE" : "BEGIN");
}

Transaction::~Transaction() {
  sqlite3* database = connection_.database_.get();
  if (sqlite3_get_autocommit(database) == 0)
    sqlite3_exec(database, "ROLLBACK", nullptr, nullptr, nullptr);
}

}  // namespace vecmend::sqlite
