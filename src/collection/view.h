#pragma once

#include <memory>
#include <span>
#include <vector>

#include "collection/generation.h"
#include "vecmend/collection.h"

namespace vecmend {

/// A request to a view's indexes.
struct Nearness {
  std::size_t k = 10;
  double recall = 1;
  /// Some of the view's rows, or null for all.
  const Bitmap* admitted = nullptr;
  Exclusions exclude{};
};

/// A collection at one moment. Nothing that it shows ever changes, so it is read with no lock.
///
/// Its indexes do change. But they keep each of its vectors for as long as it is held, and any
/// others that they have, the strays, are hidden by it. So hold it for a call, and no longer.
struct View : RecordsAt {
  explicit View(RecordsAt records) : RecordsAt(std::move(records)) {}

  /// With every field set.
  CollectionOptions settings{};
  std::shared_ptr<Index> index{};
  /// A reader shares the saved index, and keeps the vectors that this lacks in one of its own.
  std::shared_ptr<Index> recent{};
  SharedBitmap recent_rows = shared({});

  /// The ids are rows.
  [[nodiscard]] Neighbours nearest(VectorsView queries, const Nearness& request,
                                   const WorkOptions& work) const;
  /// Appends the stages of that search.
  void explain(VectorsView query, const Nearness& request, std::vector<SearchStage>& stages) const;

  /// As the index holds them, and so of unit length under cosine.
  [[nodiscard]] std::vector<float> vectors(std::span<const Id> rows) const;

  /// Adds the bytes that it reads to `gathered`, for `parts.most_bytes`.
  [[nodiscard]] Records fill(std::span<const Entry> entries, Parts parts,
                             std::size_t& gathered) const;
  [[nodiscard]] Records fill(std::span<const Entry> entries, Parts parts) const {
    std::size_t gathered = 0;
    return fill(entries, parts, gathered);
  }

  /// Those that do not depend on how it was opened.
  [[nodiscard]] CollectionStats stats() const;
  [[nodiscard]] VerifyReport verify() const;
};

using SharedView = std::shared_ptr<const View>;

/// Some of a batch of vectors, with their exclusions if they are queries.
class QuerySubset {
 public:
  QuerySubset(VectorsView queries, Exclusions exclude, std::span<const std::size_t> chosen);

  [[nodiscard]] VectorsView queries() const { return {values_, dim_}; }
  [[nodiscard]] Exclusions exclude() const { return {excluded_, offsets_}; }

 private:
  std::size_t dim_;
  std::vector<float> values_;
  std::vector<Id> excluded_;
  std::vector<std::size_t> offsets_;
};

}  // namespace vecmend
