#pragma once

// Works out what a write changes, with no change yet.

#include "collection/catalog.h"
#include "collection/store.h"

namespace vecmend {

/// The batch must have been checked.
Change plan_upsert(const Catalog& catalog, Store& store, const RecordBatch& batch, WriteMode mode,
                   Metric metric);

Change plan_removal(const Catalog& catalog, Store& store, std::span<const Entry* const> entries);

/// For a record that no write is changing. Throws FormatError if the database lacks it.
StoredRecord read_settled(Store::Reader& reader, const Entry& entry, bool with_metadata = true);

}  // namespace vecmend
