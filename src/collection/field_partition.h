#pragma once

#include <string>

#include "collection/catalog.h"
#include "ranking/grouping.h"

namespace vecmend {

/// Groups records by the value of a field. Those that lack it are one group.
class FieldPartition final : public Partition {
 public:
  /// Both must outlive it. Throws InvalidArgument if any of the records has a list in the field.
  FieldPartition(const RecordSet& records, const std::string& field);

  [[nodiscard]] std::string key_of(Row row) const override;
  [[nodiscard]] Bitmap group_of(Row row) const override;
  [[nodiscard]] Bitmap all() const override { return records_.rows().copy(); }

 private:
  [[nodiscard]] Bitmap rows_with(const TermRange& terms) const;

  const RecordSet& records_;
  const std::string& field_;
};

}  // namespace vecmend
