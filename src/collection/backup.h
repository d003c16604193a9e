#pragma once

#include <filesystem>

#include "collection/opened.h"

namespace vecmend {

/// Writes the collection as it is now into a folder, which appears whole or not at all.
void back_up(Opened& collection, const std::filesystem::path& to);

}  // namespace vecmend
