#include "collection/field_partition.h"

#include <iomanip>

#include "support/text.h"

namespace vecmend {

FieldPartition::FieldPartition(const RecordSet& records, const std::string& field)
    : records_(records), field_(field) {
  if (field == "#document" || field == "#id")
    throw InvalidArgument(text("group_by must name a field of the metadata, not ", field));
  const Bitmap lists = rows_with(TermRange::starting_with(field_prefix(field, TermType::kList)));
  if (lists.empty()) return;
  throw InvalidArgument(text("group_by: the field ", std::quoted(field), " of the record ",
                             std::quoted(records.at(lists.rows().front()).value().key()),
                             " is a list; group by a field that has one value"));
}

Bitmap FieldPartition::rows_with(const TermRange& terms) const {
  Bitmap rows;
  for (const Subset& part : records_.parts()) {
    const Segment& segment = *part.segment;
    rows |= segment.rows_of(Bitmap(segment.postings(segment.terms_in(terms))) & *part.ordinals);
  }
  return rows;
}

std::string FieldPartition::key_of(Row row) const {
  return std::string(records_.at(row).value().value_of(field_).value_or(""));
}

Bitmap FieldPartition::group_of(Row row) const {
  const std::string term = key_of(row);
  return term.empty() ? records_.rows() - rows_with(terms_of_field(field_))
                      : rows_with(TermRange::only(term));
}

}  // namespace vecmend
