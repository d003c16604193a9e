#pragma once

#include <map>
#include <memory>
#include <string>
#include <unordered_map>

#include "collection/bitmap.h"
#include "collection/clause.h"
#include "vecmend/collection.h"

namespace vecmend {

/// The rows that have each value of each field.
class FieldIndex {
 public:
  void add(Row row, const Metadata& metadata);
  /// `metadata` is what the row was added with.
  void remove(Row row, const Metadata& metadata);

  /// For a clause on a field, as if it were not negated.
  [[nodiscard]] Bitmap rows_for(const Clause& clause) const;

 private:
  /// Most values of a field such as a title have one row, which needs no bitmap.
  struct Posting {
    Row only;
    std::unique_ptr<Bitmap> many{};
  };
  using Postings = std::map<Term, Posting>;
  using Fields = std::unordered_map<std::string, Postings>;

  /// Calls `visit(fields, name, term)` for each value.
  void for_each_term(const Metadata& metadata, const auto& visit);

  Fields values_;
  Fields list_items_;
};

}  // namespace vecmend
