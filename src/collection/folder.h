#pragma once

// The files of a collection's folder, besides its database.

#include <filesystem>

#include "collection/catalog.h"
#include "collection/store.h"

namespace vecmend {

std::filesystem::path index_file(const std::filesystem::path& folder, Checkpoint checkpoint);

/// Removes the files of other checkpoints, and those that a killed process left.
void remove_stale_files(const std::filesystem::path& folder, Checkpoint checkpoint);

struct Recovered {
  Index index;
  /// How many vectors it added to the checkpoint, or took from it.
  std::size_t changes;
};

/// The last checkpoint, brought up to date with the journal and the catalog.
Recovered recover_index(const std::filesystem::path& folder, const CollectionOptions& settings,
                        Store& store, const Catalog& catalog);

/// No checkpoint may be made meanwhile. `to` appears whole or not at all.
void copy_folder(const std::filesystem::path& folder, Store& store,
                 const std::filesystem::path& to);

}  // namespace vecmend
