#pragma once

#include <deque>
#include <functional>
#include <memory>
#include <mutex>
#include <string_view>
#include <unordered_map>
#include <vector>

#include "collection/change.h"
#include "collection/field_index.h"

namespace vecmend {

/// The records that readers may see, by key, by row and by filter. Any number of threads may use
/// its const methods at once.
class Catalog {
 public:
  /// Gives the rows whose document passes a test.
  using DocumentSearch = std::function<Bitmap(const std::function<bool(std::string_view)>&)>;

  /// Opening puts each record here, and then finishes.
  void put(const StoredRecord& record);
  void finish_opening(Serial serial);
  void apply(const Change& change);

  [[nodiscard]] std::size_t size() const { return by_key_.size(); }
  [[nodiscard]] Serial serial() const { return serial_; }
  [[nodiscard]] std::int64_t next_position() const { return next_position_; }
  /// The row that a write gives to its n-th new vector.
  [[nodiscard]] Row unused_row(std::size_t n) const;

  /// Null if there is no such record.
  [[nodiscard]] const Entry* find(std::string_view key) const;
  [[nodiscard]] const Entry* at(Id row) const;

  [[nodiscard]] static bool reads_documents(const Where& where);
  [[nodiscard]] std::shared_ptr<const Bitmap> select(const Selector& selector,
                                                     const DocumentSearch& documents) const;

 private:
  [[nodiscard]] std::shared_ptr<const Bitmap> rows_passing(const Where& where,
                                                           const DocumentSearch& documents) const;
  [[nodiscard]] Bitmap evaluate(const Clause& clause, const DocumentSearch& documents) const;

  std::deque<Entry> entries_;  // by row; they never move, so `by_key_` can view their keys
  std::unordered_map<std::string_view, Row> by_key_;
  std::vector<Row> unused_;
  Bitmap live_;
  FieldIndex fields_;
  Serial serial_ = 0;
  std::int64_t next_position_ = 1;

  mutable std::mutex cache_mutex_;
  mutable std::unordered_map<std::string, std::shared_ptr<const Bitmap>> cache_;
};

}  // namespace vecmend
