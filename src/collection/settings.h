#pragma once

#include <filesystem>

#include "vecmend/collection.h"

namespace vecmend {

/// `settings`, with what `options` may change. Throws InvalidArgument where they disagree.
CollectionOptions amended(CollectionOptions settings, const CollectionOptions& options);

/// For a collection that is to be made in this folder, with every field set. Throws
/// InvalidArgument.
CollectionOptions new_settings(const std::filesystem::path& folder,
                               const CollectionOptions& options);

}  // namespace vecmend
