#pragma once

#include <cmath>
#include <cstddef>
#include <span>
#include <string>
#include <utility>
#include <vector>

#include "formats/array.h"
#include "formats/column_values.h"

namespace vecmend::formats {

/// Gathers the rows of a text file, as float32 or as ids, and checks that they are all alike.
class RowSink {
 public:
  RowSink(std::string name, const ReadOptions& options)
      : name_(std::move(name)), options_(options), ids_(options) {}

  [[nodiscard]] std::size_t rows() const { return rows_; }
  [[nodiscard]] bool full() const { return rows_ == options_.rows; }

  void add_number(std::size_t line, double number) {
    const auto value = static_cast<float>(number);
    if (!std::isfinite(value)) {
      refuse(name_, "line ", line, " has ", number,
             ", but every value must be finite as a float32");
    }
    add(value);
  }

  void add_integer(std::string_view cell, const auto&... place) {
    const std::optional<Id> id = parse_integer(trim(cell));
    if (!id) refuse(name_, place..., ": ", in_quotes(cell), " is not an id (a 64-bit integer)");
    add(*id);
  }

  void add_id(std::string_view id, const auto&... place) { ids_.add(id, name_, place...); }

  void end_row(std::size_t line, bool id) {
    if (rows_++ == 0) {
      columns_ = in_row_;
      first_line_ = line;
    }
    // A list of ids may have any number on a line.
    if (in_row_ != columns_ && options_.role != Role::kIds) {
      refuse(name_, "line ", line, " has ", in_row_, " values, but line ", first_line_, " has ",
             columns_);
    }
    if (in_row_ == 0 || (in_row_ > kMaxDim && !options_.wants_integers())) {
      refuse(name_, "line ", line, " has ", in_row_, " values, but a vector has from 1 to ",
             kMaxDim);
    }
    if (ids_.size() > 0 && ids_.size() != rows_) {
      refuse(name_, "line ", line, id ? " has an id" : " has no id", ", unlike line ", first_line_);
    }
    total_ += std::exchange(in_row_, 0);
    if (pending_.size() > (std::size_t{1} << 20)) flush();
  }

  Array finish() {
    flush();
    const bool list = options_.role == Role::kIds;
    const Scalar scalar = options_.wants_integers() ? Scalar{'i', sizeof(Id)} : Scalar{};
    Array array = Array::packed(name_, spool_.finish(), 0, scalar, list ? total_ : rows_,
                                list ? 1 : columns_);
    ids_.finish(array, options_);
    return array;
  }

 private:
  template <class T>
  void add(T value) {
    const auto bytes = std::as_bytes(std::span(&value, 1));
    pending_.insert(pending_.end(), bytes.begin(), bytes.end());
    ++in_row_;
  }

  void flush() {
    spool_.write(pending_);
    pending_.clear();
  }

  std::string name_;
  const ReadOptions& options_;
  Spool spool_;
  std::vector<std::byte> pending_;
  IdColumn ids_;
  std::size_t rows_ = 0;
  std::size_t columns_ = 0;
  std::size_t in_row_ = 0;
  std::size_t total_ = 0;
  std::size_t first_line_ = 0;
};

}  // namespace vecmend::formats
