#pragma once

#include <filesystem>
#include <memory>

#include "collection/writer.h"

namespace vecmend {

/// This process's writer of the collection in a folder, which is opened, or created, if there is
/// none. It closes with the last pointer, and an opening meanwhile waits for that.
std::shared_ptr<Writer> writer_of(const std::filesystem::path& path,
                                  const CollectionOptions& options);

}  // namespace vecmend
