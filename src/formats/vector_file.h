#pragma once

#include <string>

#include "formats/array.h"

namespace vecmend::formats {

/// Reads a file of any known format, told by its first bytes, or else by its extension, or else
/// taken to be text. "-" is standard input. Throws IoError or FormatError.
Array read_array(const std::string& path, ReadOptions options = {});

/// In lower case, without the dot, and not counting a final ".gz".
std::string extension_of(const std::string& path);

}  // namespace vecmend::formats
