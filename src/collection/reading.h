#pragma once

#include <span>
#include <vector>

#include "collection/catalog.h"
#include "collection/fair_lock.h"
#include "collection/store.h"

namespace vecmend {

/// Reads a collection while one writer changes it.
///
/// A write adds its vectors to the index, commits, changes the catalog, and then removes the old
/// vectors. The catalog alone says what can be seen. A search waits for none of that: it checks
/// afterwards that no write touched its answers, and only otherwise runs again, with commits held
/// up.
struct Reading {
  const Index& index;
  Store& store;
  const Catalog& catalog;
  /// The writer holds it while it commits and changes the catalog.
  FairLock& commit_lock;
  /// It holds this one for the second of those alone.
  FairLock& catalog_lock;
  /// How many bytes this read has gathered.
  mutable std::size_t gathered = 0;

  [[nodiscard]] Records get(const Selector& selector, const GetOptions& options) const;
  [[nodiscard]] std::vector<Records> search(VectorsView queries, const QueryOptions& options,
                                            double recall, const WorkOptions& work) const;

  /// The catalog and the database must not change during the call, nor while the result is in use.
  [[nodiscard]] std::vector<const Entry*> list(const Selector& selector,
                                               const GetOptions& options) const;

 private:
  [[nodiscard]] std::shared_ptr<const Bitmap> select(const Selector& selector) const;
  /// Returns the queries whose answers a write has touched.
  std::vector<std::size_t> try_search(VectorsView queries, const QueryOptions& options,
                                      double recall, bool holds_commits, const WorkOptions& work,
                                      std::vector<Records>& answers) const;
  /// Returns false if a record has changed.
  bool fill(std::span<const Entry* const> entries, Parts parts, Store::Reader* reader,
            Records& records) const;
};

}  // namespace vecmend
