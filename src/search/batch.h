#pragma once

#include <cstddef>
#include <span>

#include "graph/snapshot.h"
#include "scan/rerank.h"
#include "search/admission.h"

namespace vecmend {

/// One call's queries, and where their answers go. Threads may work on different rows at once.
class Batch {
 public:
  Batch(const Snapshot& snapshot, VectorsView queries, const SearchOptions& options,
        Neighbours& answers)
      : snapshot_(snapshot), queries_(queries), options_(options), answers_(answers) {}

  [[nodiscard]] const Snapshot& snapshot() const { return snapshot_; }
  [[nodiscard]] const SearchOptions& options() const { return options_; }
  [[nodiscard]] std::size_t rows() const { return queries_.rows(); }

  /// Writes a query as the index would store it.
  void read(std::size_t row, std::span<float> query) const;
  [[nodiscard]] std::span<const Id> excluded_from(std::size_t row) const;

  /// Answers a query with the first k of these slots, and pads the rest of its row.
  void write(std::size_t row, std::span<const Hit> hits) const;
  /// The same for owners, each of which stands for its admitted copies. Returns false, and leaves
  /// the row to be written again, if those are fewer than k.
  [[nodiscard]] bool write_with_copies(std::size_t row, const Admission& admission,
                                       std::span<const Hit> hits) const;

  [[nodiscard]] bool repeats_an_id(std::size_t row) const;

 private:
  const Snapshot& snapshot_;
  VectorsView queries_;
  const SearchOptions& options_;
  Neighbours& answers_;
};

}  // namespace vecmend
