#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "graph/snapshot.h"
#include "lists/sieve.h"
#include "scan/rerank.h"
#include "search/admission.h"

namespace vecmend {

/// Sifts every node of a small index, for queries that their own shortlists may not suit: add()
/// each, run(), and then take each answer(). An object is the working memory of one thread.
///
/// The full list is read once for all the queries. An answer does not depend on the other queries.
class FullSift {
 public:
  /// More queries than this would save little more.
  static constexpr std::size_t kMostAtOnce = 32;

  /// Whether there is a full list, and it costs no more than a strange query's walk.
  static bool suits(const Snapshot& snapshot, std::size_t k);

  void clear() { size_ = 0; }
  [[nodiscard]] std::size_t size() const { return size_; }

  /// The sieve has found its query's best in a shortlist, and only what rivals those is kept.
  void add(Sieve& sieve);

  void run(const Shortlists& lists);

  /// Puts the best k in `hits`, for the query that was added at this place. Returns how many
  /// vectors it was compared with, or zero if its codes cannot tell the best from the rest.
  std::size_t answer(std::size_t place, const Shortlists& lists, Probe& probe,
                     const Admission* admission, std::size_t k, std::vector<Hit>& hits);

 private:
  struct Entry {
    SiftQuery query;
    std::vector<std::int8_t> bytes;
    float margin = 0;
    float limit = 0;
    std::size_t sifted = 0;
    // Those that are within the limit.
    std::vector<Node> nodes;
    std::vector<float> costs;
  };

  std::vector<Entry> entries_;
  std::size_t size_ = 0;
  std::vector<std::uint32_t> places_;
};

}  // namespace vecmend
