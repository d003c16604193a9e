#pragma once

// Works out what a write changes, with no change yet.

#include <functional>
#include <span>
#include <variant>
#include <vector>

#include "collection/view.h"

namespace vecmend {

struct PlannedWrite {
  /// Its records lack their documents and checksums.
  Change change;
  /// For each of them, the document that it is given, or else the record whose document it keeps.
  std::vector<std::variant<std::monostate, const std::string*, Entry>> documents{};
  /// About how many bytes it adds to the database.
  std::uint64_t bytes = 0;
  /// For each row that is filled, which of the batch's vectors it gets.
  std::vector<std::size_t> sources{};
  /// For each row that is filled, the row that its record had, or kNoId.
  std::vector<Id> replaced{};

  /// Gives a record its document.
  void complete(std::size_t number, StoredRecord& record, RecordReader& reader) const;
};

/// The batch must have been checked, and it and the view must outlive the result. A new vector gets
/// a row of its own, so that the old record stays whole for those who are reading it.
PlannedWrite plan_upsert(const View& view, const RecordBatch& batch, WriteMode mode,
                         const std::function<Row()>& unused_row);

}  // namespace vecmend
