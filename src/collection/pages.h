#pragma once

#include <cstdint>
#include <mutex>
#include <unordered_map>
#include <vector>

#include "collection/view.h"

namespace vecmend {

struct RowHit {
  Row row;
  float distance;
};

/// Cuts each query's answers into pages that neither repeat nor skip a record.
///
/// An approximate search for 20 need not begin with the answers of one for 10. So a query's ranking
/// is made in rounds, each twice as deep as the last, and a round only adds what those before it
/// did not find. The index learns between one page and the next, so the latest rankings are
/// remembered.
class Pager {
 public:
  /// The page of `request.k` from `offset` on, of at most `most` records in all. `context` must
  /// differ wherever the admitted records do.
  std::vector<std::vector<RowHit>> page(const View& view, VectorsView queries,
                                        const Nearness& request, std::size_t offset,
                                        std::size_t most, std::uint64_t context,
                                        const WorkOptions& work);

 private:
  using Rankings = std::unordered_map<std::uint64_t, std::vector<RowHit>>;

  std::vector<RowHit> recall(std::uint64_t name);
  void remember(std::uint64_t name, const std::vector<RowHit>& ranking);

  std::mutex mutex_;
  /// When the newer is full, the older is forgotten.
  Rankings newer_;
  Rankings older_;
  std::size_t newer_bytes_ = 0;
};

}  // namespace vecmend
