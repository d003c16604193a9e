#pragma once

// As much of SQLite as vecmend uses. Errors become IoError or FormatError.

#include <cstdint>
#include <filesystem>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "collection/sqlite_files.h"

struct sqlite3;
struct sqlite3_stmt;

namespace vecmend::sqlite {

class Connection;

/// One run of a statement. What was bound to it must outlive it.
class Cursor {
 public:
  Cursor(Connection& connection, sqlite3_stmt* statement)
      : connection_(connection), statement_(statement) {}
  ~Cursor();
  Cursor(const Cursor&) = delete;
  Cursor& operator=(const Cursor&) = delete;

  template <class... Values>
  Cursor(Connection& connection, sqlite3_stmt* statement, const Values&... values)
      : Cursor(connection, statement) {
    (bind(values), ...);
  }

  /// Returns false when there are no more rows.
  bool next();

  [[nodiscard]] std::int64_t integer(int column) const;
  [[nodiscard]] double real(int column) const;
  /// Of text or a blob, until the next row. Nothing for NULL.
  [[nodiscard]] std::optional<std::string_view> bytes(int column) const;

 private:
  void bind(std::int64_t value);
  void bind(double value);
  void bind(const std::string& value);
  void bind(const std::optional<std::string>& value);

  Connection& connection_;
  sqlite3_stmt* statement_;
  int bound_ = 0;
};

/// One thread at a time may use it. Every statement is a constant, and values are only ever bound.
class Connection {
 public:
  /// Opens or creates a database that changes, with SQLite's own locks and logs.
  explicit Connection(const std::filesystem::path& path);
  /// Errors call it `name`.
  Connection(const Files& files, std::string name);

  template <class... Values>
  Cursor query(const char* sql, const Values&... values) {
    return Cursor(*this, prepared(sql), values...);
  }

  template <class... Values>
  void run(const char* sql, const Values&... values) {
    for (Cursor cursor = query(sql, values...); cursor.next();) {
    }
  }

  /// The first value of the first row, or zero.
  template <class... Values>
  std::int64_t integer(const char* sql, const Values&... values) {
    Cursor cursor = query(sql, values...);
    return cursor.next() ? cursor.integer(0) : 0;
  }

  [[nodiscard]] const std::string& name() const { return name_; }

 private:
  friend class Cursor;
  friend class Transaction;

  struct Close {
    void operator()(sqlite3* database) const;
    void operator()(sqlite3_stmt* statement) const;
  };

  void open(const std::string& path, int flags, const char* vfs);
  sqlite3_stmt* prepared(const char* sql);
  void check(int status) const;

  std::string name_;
  std::unique_ptr<sqlite3, Close> database_;
  std::map<const char*, std::unique_ptr<sqlite3_stmt, Close>> statements_;
};

/// It is rolled back unless it is committed.
class Transaction {
 public:
  Transaction(Connection& connection, bool writes);
  ~Transaction();
  Transaction(const Transaction&) = delete;
  Transaction& operator=(const Transaction&) = delete;

  void commit() { connection_.run("COMMIT"); }

 private:
  Connection& connection_;
};

}  // namespace vecmend::sqlite
