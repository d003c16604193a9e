#include "collection/selected.h"

#include <algorithm>
#include <iterator>

#include "collection/filtering.h"
#include "collection/nearness_ranker.h"
#include "collection/searching.h"
#include "collection/sparse_field.h"
#include "storage/arithmetic.h"
#include "support/text.h"
#include "text/sparse.h"

namespace vecmend {

Selected::Selected(Opened& opened, const Selector& among,
                   const std::optional<std::string>& sparse_field)
    : opened_(opened),
      pinned_(sparse_field ? std::optional(opened.postings.pin(sparse_field, {})) : std::nullopt),
      view_(pinned_ ? pinned_->view : opened.view()),
      admitted_(select(*view_, among)) {}

Records Selected::nearest(VectorsView query, std::size_t k) const {
  if (query.rows() != 1) throw InvalidArgument(text("nearest takes one query, not ", query.rows()));
  const Question question(*view_, query, {.k = k});
  opened_.note_search(*view_);
  Records found;
  for (const auto [row, score] : NearnessRanker(*view_, query, question.recall(), nullptr)
                                     .best(k, rows_unless_all(*view_, admitted_))) {
    found.keys.emplace_back(view_->catalog.at(row).value().key());
    found.distances.push_back(saturate(-score));
  }
  return found;
}

Records Selected::best(const SparseQuery& query) const {
  if (!pinned_) throw InvalidArgument("a sparse query needs a selection with a sparse field");
  if (query.k == 0) throw InvalidArgument("k must be at least 1");
  check_sparse(query.vector);
  const auto idf_among = query.applies_idf ? std::optional(view_->catalog.size()) : std::nullopt;
  Records found;
  for (const auto [row, score] : rank_by_sparse(pinned_->index, query.vector, idf_among)
                                     ->best(query.k, rows_unless_all(*view_, admitted_))) {
    found.keys.emplace_back(view_->catalog.at(row).value().key());
    found.scores.push_back(saturate(score));
  }
  return found;
}

Records Selected::get(std::optional<std::span<const std::string>> keys,
                      const GetOptions& options) const {
  if (!keys) return view_->fill(admitted_.list(options.offset, options.limit), options.parts);
  std::vector<std::string> admitted;
  std::ranges::copy_if(*keys, std::back_inserter(admitted),
                       [this](const std::string& key) { return admitted_.find(key).has_value(); });
  return view_->fill(list_entries(*view_, {admitted}, options), options.parts);
}

}  // namespace vecmend
