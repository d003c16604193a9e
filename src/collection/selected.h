#pragma once

#include <optional>
#include <string>

#include "collection/opened.h"
#include "vecmend/sparse.h"

namespace vecmend {

/// Records of the latest view, which it holds for as long as it lives.
class Selected final : public SelectedRecords {
 public:
  Selected(Opened& opened, const Selector& among, const std::optional<std::string>& sparse_field);

  [[nodiscard]] Records nearest(VectorsView query, std::size_t k) const override;
  [[nodiscard]] Records best(const SparseQuery& query) const override;
  [[nodiscard]] Records get(std::optional<std::span<const std::string>> keys,
                            const GetOptions& options) const override;

 private:
  Opened& opened_;
  std::optional<Postings::Pinned> pinned_;
  SharedView view_;
  RecordSet admitted_;
};

}  // namespace vecmend
